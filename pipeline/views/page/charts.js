
const RAMPS = {
  delay: ["#5ec4b6", "#3fa9c4", "#3b82d6", "#4f63d8", "#6248d0", "#7c2fc0"],
  change: ["#2f6fdb", "#86aef0", "#a3adbd", "#f2b04e", "#ee7733", "#d62828"],
};
const PLOT_OPTIONS = { displayModeBar: false, responsive: true };
const LABELLED_NODES = 60;

const delayOf = (link) => link.current ?? link.mean;

const plotLayout = (more) => ({
  paper_bgcolor: "transparent",
  plot_bgcolor: "transparent",
  font: { color: themed("soft"), family: "Inter, system-ui, sans-serif", size: 12 },
  ...more,
});

// Upper bounds of all colours but the last. Delay goes by rank, since a few links dwarf the rest.
function colourSteps(links, colouring, unit) {
  const delays = links.map(delayOf).filter((delay) => delay != null).sort((a, b) => a - b);
  const quantile = (share) => delays[Math.floor(share * delays.length)] ?? 0;
  if (colouring === "delay") return [1, 2, 3, 4, 5].map((step) => quantile(step / 6));
  return [-5, -1, 1, 2.5, 5].map((step) => step * (unit ? 1 : Math.abs(quantile(0.5)) / 20));
}

function drawMap({ links, view, colouring, selected }, onSelect) {
  const drawn = links.filter((link) => link.edges.length);
  $("map-card").hidden = !drawn.length;
  if (!drawn.length) return;
  const places = new Map(view.places);
  const unit = view.snapshot.unit ?? "";
  const [ramp, steps] = [RAMPS[colouring], colourSteps(links, colouring, unit)];
  const valueOf = (link) => (colouring === "delay" ? delayOf(link) : link.change);
  const width = drawn.length > 1000 ? 1 : drawn.length > 100 ? 2 : 4;

  const lines = (members, line, more) => {
    const edges = members.flatMap((link) => link.edges.map((ends) => ({ link, ends })));
    const along = (axis) =>
      edges.flatMap(({ ends }) => {
        const [from, to] = ends.map((node) => places.get(node)[axis]);
        return [from, (3 * from + to) / 4, (from + to) / 2, (from + 3 * to) / 4, to, null];
      });
    const each = (pick) => edges.flatMap(({ link }) => Array(6).fill(pick(link)));
    return {
      x: along(0),
      y: along(1),
      mode: "lines",
      line: { width, ...line },
      customdata: each((link) => link.index),
      text: each((link) => `${plotText(link.link)}: ${figure(valueOf(link))} ${unit}`),
      hoverinfo: "text",
      ...more,
    };
  };
  const having = (test) => drawn.filter(test);
  const apart = (link) => link.mean == null || link.stale || link.marks.includes("negative");
  const colour = (link) => steps.filter((step) => valueOf(link) >= step).length;
  const halo = (color) => [{ color, width: width + 9 }, { opacity: 0.3, hoverinfo: "skip" }];
  const traces = [
    lines(having((link) => link.link === selected), ...halo(themed("soft"))),
    lines(having((link) => link.marks.includes("alerting")), ...halo(themed("bad"))),
    lines(having((link) => link.mean == null), { color: themed("soft"), dash: "2px,4px", width: 1.5 }),
    lines(having((link) => link.mean != null && link.stale), { color: themed("warn"), dash: "6px,4px", width: 1 }),
    lines(having((link) => link.marks.includes("negative") && !link.stale), { color: themed("odd"), dash: "2px,2px" }),
    ...ramp.map((color, step) => lines(having((link) => !apart(link) && colour(link) === step), { color })),
  ];
  if (places.size <= LABELLED_NODES) {
    traces.push({
      x: view.places.map(([, place]) => place[0]),
      y: view.places.map(([, place]) => place[1]),
      text: view.places.map(([node]) => plotText(node)),
      mode: "markers+text",
      textposition: view.places.map(([, place]) => (place[1] < 0 ? "bottom center" : "top center")),
      textfont: { color: themed("ink"), size: places.size > 20 ? 9 : 13 },
      marker: { size: 10, color: themed("card"), line: { color: themed("ink"), width: 2 } },
      cliponaxis: false,
      hoverinfo: "skip",
    });
  }
  const layout = plotLayout({
    margin: { l: 24, r: 24, t: 18, b: 18 },
    xaxis: { visible: false },
    yaxis: { visible: false },
    showlegend: false,
    hovermode: "closest",
    uirevision: view.snapshot.network,
  });
  const first = !$("map").data;
  Plotly.react("map", traces, layout, PLOT_OPTIONS);
  if (first) $("map").on("plotly_click", (click) => onSelect(click.points[0].customdata));

  const bar = element("i");
  bar.style.background = `linear-gradient(to right, ${ramp})`;
  const key = (colourName, text) => element("span", { style: `color: var(--${colourName})` }, text);
  $("legend").replaceChildren(
    `< ${figure(steps[0])}`, bar, `≥ ${figure(steps.at(-1))} ${unit}`,
    key("soft", "··· undetermined"), key("warn", "– – stale"), key("odd", "┅ negative"),
  );
}

function drawHistory(history, incidents, unit) {
  const at = (ts) => new Date(ts * 1000).toISOString();
  const x = history.ts.map(at);
  const bound = (sign) =>
    history.mean.map((mean, i) => (history.stderr[i] == null ? mean : mean + sign * 1.96 * history.stderr[i]));
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const mode = x.length > 1 ? "lines" : "markers";
  const traces = [
    { ...edge, y: bound(-1), showlegend: false },
    { ...edge, y: bound(1), name: "95% interval", fill: "tonexty", fillcolor: "rgba(59,130,246,.22)" },
    { x, mode, y: history.mean, name: "mean", line: { color: themed("accent"), width: 2 } },
    { x, mode, y: history.current, name: "current", line: { color: "#ee7733", width: 1.5 } },
  ];
  const empty = history.mean.every((mean) => mean == null);
  const axis = { gridcolor: themed("line"), zerolinecolor: themed("line"), visible: !empty };
  const shapes = incidents.map((incident) => ({
    type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 },
    x0: at(incident.started), x1: at(incident.ended ?? history.ts.at(-1) ?? incident.started),
    fillcolor: "rgba(220,38,38,.1)",
  }));
  const nothing = x.length ? "No determined value to plot" : "No history: the samples have no timestamps";
  const layout = plotLayout({
    margin: { l: 50, r: 10, t: 10, b: 40 },
    xaxis: { ...axis, type: "date" },
    yaxis: { ...axis, title: { text: unit }, hoverformat: ".3f" },
    legend: { orientation: "h", x: 0, y: 1.14 },
    showlegend: !empty,
    hovermode: "x unified",
    hoverlabel: { bgcolor: themed("card") },
    uirevision: $("selected").textContent,
    shapes: empty ? [] : shapes,
    annotations: empty ? [{ text: nothing, showarrow: false, xref: "paper", yref: "paper" }] : [],
  });
  Plotly.react("history", traces, layout, PLOT_OPTIONS);
}

// One entry an incident, open ones and then the latest first.
function incidentsOf(alerts) {
  const byId = new Map();
  for (const alert of alerts) {
    const firing = alert.state === "firing";
    const told = firing ? alert : (byId.get(alert.id) ?? alert);
    byId.set(alert.id, { ...told, state: alert.state, ended: firing ? null : alert.ts });
  }
  const open = (incident) => incident.state === "firing";
  return [...byId.values()].sort((a, b) => open(b) - open(a) || b.started - a.started);
}

function drawTimeline(incidents, from, to, onSelect) {
  if (!incidents.length) return $("timeline").replaceChildren(element("p", {}, "None."));
  const share = (ts) => `${(100 * ((ts ?? from) - from)) / (to - from || 1)}%`;
  const rows = incidents.slice(0, 200).map((incident) => {
    const bar = element("i", { className: incident.state });
    bar.style.left = `min(${share(incident.started)}, 100% - 5px)`;
    bar.style.right = `calc(100% - ${share(incident.ended ?? to)})`;
    if (incident.started != null) {
      bar.title = `${utc(incident.started)} to ${incident.ended ? utc(incident.ended) : "now"}`;
    }
    const text = describeAlert(incident);
    const label = element(
      "button",
      { title: text, onclick: () => onSelect(incident.links[0]) },
      badge(incident.state === "firing" ? "alerting" : "resolved"),
      text,
    );
    return element("div", { className: "incident" }, label, element("div", { className: "track" }, bar));
  });
  const ends = to == null ? [] : [from, to].map((ts) => element("span", {}, utc(ts)));
  const axis = element("div", { className: "axis" }, ...ends);
  $("timeline").replaceChildren(element("div", { className: "incident" }, element("span"), axis), ...rows);
}
