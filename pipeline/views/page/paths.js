
// One route hop by hop, with its history, and the lists to pick another from.

function drawPath(model, selected) {
  const { route, link, standIn } = selected;
  const sources = sourcesOf(model);
  $("path-card").hidden = !route && !sources.length;
  drawPickers(model, sources, route);
  const path = route?.path;
  const pieced = route && !path && route.hops.length > 1;
  fill("path-name", element("span", {}, "Hop by hop", path && [": ", nameOf(path.path)]), pieced && badge("pieced together"));
  drawPathHistory("path-history", path === standIn ? null : path, model.incidents);
  if (!route) return fill("hops");

  const scale = Math.max(...route.hops.map((hop) => hop.current ?? 0));
  const levels = (each) => [figure(each.normal), nowOf(each), percent(each.recent_loss)];
  const rows = route.hops.map((hop) => {
    const name = anchor({ link: hop.link, ...route.choice }, rowName(hop, namesOf(hop.links, " + ")));
    name.ariaCurrent = hop === link;
    const marks = hop.marks.filter((mark) => mark !== "together").map(badge);
    const bar = levelBar(hop.normal, hop.current, scale, hop.trouble);
    return [[name, " ", marks, hop.to && element("small", {}, nameOf(hop.to))], ...levels(hop), bar];
  });
  if (path) rows.push([element("b", {}, "Whole path"), ...levels(path), ""]);
  fill(
    "hops",
    pieced && note("Each link was traced, but perhaps no probe took them all. Where traces part, this follows the busier link."),
    smallTable(["Link", ...levelHeadings(model.unit), ""], rows),
  );
}

function drawPathHistory(id, path, incidents) {
  drawHistory(id, path && { path: path.path }, path, incidents.filter((incident) => incident.paths?.includes(path?.path)));
}

function drawPickers(model, sources, route) {
  const { source, target, path } = route ?? {};
  const flows = path && source != null ? pathsBetween(model, source, target) : [];
  const offer = (id, names, chosen) => {
    const options = endsIn([...names, chosen]).map((name) => element("option", { key: name, value: name }, name));
    fill(id, options);
    // An open list would jump back to the chosen entry.
    if ($(id).value !== chosen) $(id).value = chosen ?? "";
  };
  $("pickers").hidden = !sources.length;
  offer("source", sources, source);
  offer("target", targetsOf(model, source), target);
  offer("flow", flows.map((flow) => flow.path), path?.path);
  $("flow").parentNode.hidden = flows.length < 2;
}

// A new source keeps the target if it can.
$("source").onchange = $("target").onchange = () => {
  const [source, targets] = [$("source").value, targetsOf(state.model, $("source").value)];
  const target = targets.includes($("target").value) ? $("target").value : targets[0];
  const route = chosenRoute(state.model, new URLSearchParams({ source, target }));
  if (route) location.hash = choosing(route.choice);
};
$("flow").onchange = () => (location.hash = choosing({ path: $("flow").value }));
