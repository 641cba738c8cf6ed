
const PLOT_OPTIONS = { displayModeBar: false, responsive: true };

function drawHistory(history, incidents, unit) {
  const at = (ts) => new Date(ts * 1000).toISOString();
  const x = history.ts.map(at);
  const bound = (sign) =>
    history.mean.map((mean, i) => (history.stderr[i] == null ? mean : mean + sign * 1.96 * history.stderr[i]));
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  const mode = x.length > 1 ? "lines" : "markers";
  const lossy = history.recent_loss.some((share) => share > 0);
  const traces = [
    { ...edge, y: bound(-1) },
    { ...edge, y: bound(1), fill: "tonexty", fillcolor: "rgba(59,130,246,.15)" },
    { x, mode, y: history.mean, name: "mean", line: { color: themed("accent"), width: 1 } },
    { x, mode, y: history.current, name: "current", line: { color: "#ee7733", width: 2 } },
    { x, mode, y: history.normal, name: "normal", line: { color: themed("ink"), width: 1, dash: "dot" } },
    lossy && { x, mode, y: history.recent_loss, name: "loss", yaxis: "y2", line: { color: themed("odd"), width: 1.5 } },
  ];
  const empty = !lossy && history.mean.every((mean) => mean == null);
  const axis = { gridcolor: themed("line"), zerolinecolor: themed("line"), visible: !empty };
  const shapes = incidents.map((incident) => ({
    type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 },
    x0: at(incident.began), x1: at(incident.ended ?? history.ts.at(-1) ?? incident.began),
    fillcolor: "rgba(220,38,38,.1)",
  }));
  const nothing = x.length ? "No determined value to plot" : "No history: the samples have no timestamps";
  const layout = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: themed("soft"), family: "Inter, system-ui, sans-serif", size: 12 },
    margin: { l: 45, r: 10, t: 10, b: 40 },
    xaxis: { ...axis, type: "date", anchor: lossy ? "y2" : "y" },
    yaxis: { ...axis, title: { text: unit && "ms" }, hoverformat: ".3f", domain: [lossy ? 0.3 : 0, 1] },
    yaxis2: { ...axis, tickformat: ".1~%", rangemode: "tozero", domain: [0, 0.22] },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: !empty,
    hovermode: "x unified",
    hoverlabel: { bgcolor: themed("card") },
    uirevision: $("selected").textContent,
    shapes: empty ? [] : shapes,
    annotations: empty ? [{ text: nothing, showarrow: false, xref: "paper", yref: "paper" }] : [],
  };
  Plotly.react("history", traces.filter(Boolean), layout, PLOT_OPTIONS);
}
