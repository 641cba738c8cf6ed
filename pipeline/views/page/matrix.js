
// A cell for each pair of a source and a target.

const MATRIX_SIDE = 40;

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
  const byName = (a, b) => naturally(a.source, b.source) || naturally(a.target, b.target);
  const paths = (routed.length ? routed : directPaths(model)).sort((a, b) => worseFirst(a, b) || byName(a, b));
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
    const text = !path.down && isLossy(path) ? `${Math.round(100 * path.recent_loss)}% lost` : nowOf(path);
    const choice = path.path == null ? { link: path.link } : { path: path.path };
    const title = `normally ${figure(path.normal)} ${model.unit}`;
    const outlined = flows.some((flow) => hurt.has(flow.path ?? flow.link));
    const link = Object.assign(anchor(choice, text), { ariaCurrent: flows.includes(selected.route?.path) });
    return element("td", { key: target, className: `${path.trouble} ${outlined ? "hurt" : ""}`, title }, link);
  };
  const heading = (name) => element("th", { title: plain(name) }, nameOf(name));
  fill(
    "matrix",
    element("tr", {}, element("th", {}, "from \\ to"), targets.map(heading)),
    sources.map((source) => element("tr", { key: source }, heading(source), targets.map((target) => cell(source, target)))),
  );
  const cut = model.view.snapshot.more_paths || Math.max(allSources.length, allTargets.length) > MATRIX_SIDE;
  fill(
    "matrix-note",
    `Each path's delay now${model.unit && ` in ${model.unit}`}, or its loss. `,
    hurt.size > 0 && "Outlined: hurt in the incident above. ",
    cut && "Not all paths fit here, so a blank may hide one. Those in trouble come first.",
  );
}
