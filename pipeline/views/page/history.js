
const PLOT_OPTIONS = { displayModeBar: false, responsive: true };
const PATH_COLOURS = ["#0077bb", "#ee7733", "#009988", "#aa3377", "#999933", "#33bbee"];

const isoTime = (ts) => new Date(ts * 1000).toISOString();
const traceOf = ({ ts }, y, more) => ({ x: ts.map(isoTime), y, mode: ts.length > 1 ? "lines" : "markers", ...more });
const isLossy = (history) => history.recent_loss.some((share) => share > 0);

function linkTraces(history, unit) {
  // A delay is not below zero, unless the paths themselves say so.
  const bound = (sign) =>
    history.mean.map((mean, i) => {
      if (history.stderr[i] == null) return mean;
      return Math.max(mean + sign * 1.96 * history.stderr[i], unit && mean >= 0 ? 0 : -Infinity);
    });
  const edge = { mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const line = (field, name, style, more) => traceOf(history, history[field], { name, line: style, ...more });
  return [
    traceOf(history, bound(-1), { ...edge, showlegend: false }),
    traceOf(history, bound(1), { ...edge, name: "95% range of the mean", fill: "tonexty", fillcolor: "rgba(59,130,246,.15)" }),
    line("mean", "mean", { color: themed("accent"), width: 1 }),
    line("current", "moving average", { color: "#ee7733", width: 2 }),
    line("normal", "normal", { color: themed("ink"), width: 1, dash: "dot" }),
    isLossy(history) && line("recent_loss", "recent loss", { color: themed("odd"), width: 1.5 }, { yaxis: "y2" }),
  ].filter(Boolean);
}

// Plotly reads a trace's name as markup, so the table above the chart is the legend.
function pathTraces(histories) {
  const lines = (field, yaxis) =>
    histories.map((history, at) =>
      traceOf(history, history[field], { name: "", showlegend: false, yaxis, line: { color: PATH_COLOURS[at], width: 2 } }),
    );
  return [...lines("current", "y"), ...(histories.some(isLossy) ? lines("recent_loss", "y2") : [])];
}

function drawHistory(traces, end, incidents, unit) {
  const dated = Number.isFinite(end);
  const lossy = traces.some((trace) => trace.yaxis === "y2");
  const empty = traces.every((trace) => trace.y.every((value) => value == null));
  const axis = { gridcolor: themed("line"), zerolinecolor: themed("line"), visible: !empty };
  const shapes = incidents.map((incident) => ({
    type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 },
    x0: isoTime(incident.began), x1: isoTime(incident.ended ?? (dated ? end : incident.began)),
    fillcolor: "rgba(220,38,38,.1)",
  }));
  const nothing = dated ? "No determined value to plot" : "No history: the samples have no timestamps";
  const layout = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: themed("soft"), family: "Inter, system-ui, sans-serif", size: 12 },
    margin: { l: 55, r: 10, t: 10, b: 40 },
    xaxis: { ...axis, type: "date", anchor: lossy ? "y2" : "y" },
    yaxis: { ...axis, title: { text: unit && "ms" }, hoverformat: ".3f", domain: [lossy ? 0.3 : 0, 1] },
    yaxis2: { ...axis, title: { text: "loss" }, tickformat: ".1~%", rangemode: "tozero", domain: [0, 0.22] },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: !empty,
    hovermode: "x unified",
    hoverlabel: { bgcolor: themed("card") },
    uirevision: $("selected").textContent,
    shapes: empty ? [] : shapes,
    annotations: empty ? [{ text: nothing, showarrow: false, xref: "paper", yref: "paper" }] : [],
  };
  Plotly.react("history", traces, layout, PLOT_OPTIONS);
}
