
const MATRIX_SIDE = 40;

function drawPath({ graph, unit }, { incident, link, path }) {
  // Traces are kept link by link, so a way through them has to be put together again.
  const middle = !path && graph.traced && graph.edges.find((edge) => carries(edge, link));
  const hops = middle ? [...new Set(busiestWay(graph, middle).map((edge) => edge.link))] : path?.hops;
  $("path-card").hidden = !hops;
  if (!hops) return;
  fill("path-name", element("span", {}, "Hop by hop: ", path ? nameOf(path.path) : "the busiest way over this link"));
  const scale = Math.max(...hops.map((hop) => hop.current ?? 0));
  const rows = hops.map((hop) => {
    const name = anchor({ incident: incident?.id, link: hop.link, path: path?.path }, rowName(hop, namesOf(hop.links, " + ")));
    name.ariaCurrent = hop === link;
    const marks = hop.marks.filter((mark) => mark !== "together").map(badge);
    const bar = levelBar(hop.normal, hop.current, scale, hop.trouble);
    return [[name, " ", ...marks, hop.to && element("small", {}, nameOf(hop.to))], figure(hop.normal), figure(hop.current), percent(hop.recent_loss), bar];
  });
  const total = path && [element("b", {}, "Whole path"), figure(path.normal), figure(path.current), percent(path.recent_loss), ""];
  const alerting = [path, ...hops].some((each) => each?.trouble === "alerting");
  fill("hops", smallTable(["Link", ...levelHeadings(unit), ""], total ? [...rows, total] : rows), alerting && note(TRAILING));
}

// Pings with no known route are each one link, and fill much of a matrix. A trace's links do not.
function directPaths({ graph, paths }) {
  if (paths.some((path) => path.links.length > 1)) return [];
  const direct = graph.edges.flatMap((edge) => edge.ways).filter(isDirected);
  const [sources, targets] = ["from", "to"].map((end) => new Set(direct.map((edge) => edge[end])).size);
  if (2 * direct.length <= sources * targets) return [];
  return direct.map(({ link, from, to }) => ({ ...link, source: from, target: to }));
}

function drawMatrix(model, selected) {
  const routed = model.paths.filter((path) => path.source != null);
  const paths = (routed.length ? routed : directPaths(model)).sort(worseFirst);
  $("matrix-card").hidden = paths.length < 2;
  if (paths.length < 2) return;
  const [allSources, allTargets] = ["source", "target"].map((end) => [...new Set(paths.map((path) => path[end]))]);
  const hurt = new Set(selected.incident?.paths);
  // In a matrix that has to be scrolled, the troubled ends stay first.
  const side = (names) => (names.length > 8 ? names.slice(0, MATRIX_SIDE) : names.sort(naturally));
  const [sources, targets] = [side(allSources), side(allTargets)];
  const flowsOf = Map.groupBy(paths, ({ source, target }) => JSON.stringify([source, target]));
  const cell = (source, target) => {
    const flows = flowsOf.get(JSON.stringify([source, target]));
    if (!flows) return element("td");
    const path = flows.find((flow) => flow.trouble === flows[0].trouble && hurt.has(flow.path)) ?? flows[0];
    const text = path.recent_loss >= RAISED.loss ? `avg ${Math.round(100 * path.recent_loss)}% lost` : figure(path.current);
    const choice = path.path == null ? { link: path.link } : { path: path.path };
    const title = `normally ${figure(path.normal)} ${model.unit}`;
    const outlined = flows.some((flow) => hurt.has(flow.path ?? flow.link));
    return element("td", { className: `${path.trouble} ${outlined ? "hurt" : ""}`, title }, anchor(choice, text));
  };
  const heading = (name) => element("th", { title: plain(name) }, nameOf(name));
  fill(
    "matrix",
    element("tr", {}, element("th", {}, "from \\ to"), targets.map(heading)),
    sources.map((source) => element("tr", {}, heading(source), targets.map((target) => cell(source, target)))),
  );
  const cut = model.view.snapshot.more_paths || Math.max(allSources.length, allTargets.length) > MATRIX_SIDE;
  fill(
    "matrix-note",
    `Each path's moving average${model.unit && ` in ${model.unit}`}, or its recent loss. Both trail a sudden change. `,
    hurt.size > 0 && "Outlined: hurt in the incident above. ",
    cut && "Not all paths fit here, so a blank may hide one. Those in trouble come first.",
  );
}
