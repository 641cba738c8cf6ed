
// Turns the server's view into the links, paths and incidents that the page draws.

const EXPLANATIONS = {
  alerting: "An open alert names this link.",
  down: "Its probes get no answer.",
  undetermined: "The paths' totals can be split among their links in many ways, so it has no figure of its own.",
  together: "The paths fix only the sum of these links, so the figures are for all of them as one.",
  extra: "The figures are what packets of this size or class get on the link, beyond what plain ones do.",
  unmeasured: "No probe over this link has been answered.",
  stale: "Not measured lately; the figures are of the past.",
  negative:
    "A later hop answered sooner than the one before (a slow router or another way back), " +
    "or noise outweighs a very short link.",
};
const TROUBLES = ["alerting", "raised", "well", "unknown"]; // the worst first
const RAISED = { ms: 2, share: 0.2, loss: 0.05 };

const worseFirst = (a, b) => TROUBLES.indexOf(a.trouble) - TROUBLES.indexOf(b.trouble);
const mostWantedFirst = (a, b) => worseFirst(a, b) || b.weight - a.weight;

// A row weighs the samples that it had when the page first saw it, so that rows keep their order.
const weights = new Map();
const weightOf = ({ link, samples }) => weights.get(link) ?? weights.set(link, samples).get(link);

const isLossy = ({ down, recent_loss }) => down || recent_loss >= RAISED.loss;
const isSlow = ({ current, normal }, unit) =>
  current != null && normal != null && current - normal > Math.max(unit ? RAISED.ms : 0, RAISED.share * Math.abs(normal));

function troubleOf(alerting, row, unit) {
  if (alerting) return "alerting";
  if (row.down || (row.normal != null && isLossy(row)) || isSlow(row, unit)) return "raised";
  return row.normal == null || row.current == null ? "unknown" : "well";
}

// A hop's host name and AS number, where the log gave them.
function labelOf({ snapshot }, node) {
  const { name, asn } = (snapshot.nodes && Object.hasOwn(snapshot.nodes, node) && snapshot.nodes[node]) || {};
  return [name, asn != null && `AS${asn}`].filter(Boolean).join(" ");
}

// Each group in place of its links, marked, and with undetermined figures removed.
// `links` names a row's members, `ways` has those that can be drawn.
function linksOf(view) {
  const faults = view.snapshot.alerts.filter((alert) => alert.kind !== "silence");
  const alerting = new Set([...faults.flatMap((alert) => alert.links), ...view.alerting_extras]);
  const extras = new Set(view.extras);
  const wayOf = new Map(
    view.snapshot.links.map(({ link, kind, from_port, to_port }, at) => {
      const [from, to] = view.ends[at] ?? [];
      return [link, view.ends[at] && { name: link, from, to, from_port, to_port, kind, cable: view.cables[at] }];
    }),
  );
  const grouped = new Set(view.groups.flatMap((group) => group.links));
  const rows = [...view.snapshot.links, ...view.groups].map((link, index) => {
    const links = link.links ?? [link.link];
    const known = link.identifiable;
    const extra = links.every((name) => extras.has(name));
    const applies = {
      alerting: links.some((name) => alerting.has(name)),
      down: link.down,
      together: known && links.length > 1,
      unmeasured: !link.samples,
      undetermined: link.samples > 0 && !known,
      stale: link.stale,
      extra,
      negative: known && !extra && link.mean < -1.96 * (link.stderr ?? 0),
    };
    const marks = Object.keys(applies).filter((mark) => applies[mark]);
    const [mean, median, current] = known ? [link.mean, link.median, link.current] : [null, null, null];
    const normal = known ? link.normal : null;
    const change = current == null || (normal ?? median) == null ? null : current - (normal ?? median);
    const ways = links.map((name) => wayOf.get(name)).filter(Boolean);
    const to = view.far_ends[index] ?? "";
    const places = view.places[index] ?? [];
    const row = { ...link, links, weight: weightOf(link), marks, mean, median, current, normal, change, ways, places, to };
    return { ...row, trouble: troubleOf(applies.alerting, row, view.snapshot.unit) };
  });
  return rows.filter((row) => !grouped.has(row.link));
}

// `hops` are a path's rows. A group stands once, where the path first meets it.
function pathsOf({ snapshot }, rowOf) {
  const hurt = new Set(snapshot.alerts.flatMap((alert) => alert.paths ?? []));
  const paths = snapshot.paths.filter((path) => path.links.every((at) => at < snapshot.links.length));
  return paths.map((path) => {
    const hops = [...new Set(path.links.map((at) => rowOf.get(snapshot.links[at].link)))];
    const [first, last] = [hops[0], hops.at(-1)].map((hop) => hop.ways.flatMap(({ from, to }) => [from, to]));
    if (!first.includes(path.source) && last.includes(path.source)) hops.reverse();
    return { ...path, hops, trouble: troubleOf(hurt.has(path.path), path, snapshot.unit) };
  });
}

// One entry an incident, open ones and then the latest first. An ended one keeps the case that
// was made while it fired, since its last record tells only what was left.
function incidentsOf(alerts) {
  const byId = new Map();
  for (const alert of alerts) {
    const open = alert.state === "firing";
    const told = open ? alert : (byId.get(alert.id) ?? { ...alert, change: null, now: null });
    const status = open ? "open" : (alert.reason ?? "ended");
    const [began, ended] = [told.began ?? told.started, open ? null : (alert.ended ?? alert.ts)];
    byId.set(alert.id, { ...told, open, status, began, ended, peak: alert.peak });
  }
  return [...byId.values()].sort((a, b) => b.open - a.open || b.started - a.started);
}

// The server sends its tables as columns (pipeline/views/slim.py).
function withRows({ snapshot, groups, ...view }) {
  const rowsOf = (columns) => {
    const rows = (Object.values(columns)[0] ?? []).map(() => ({}));
    for (const [name, values] of Object.entries(columns)) values.forEach((value, at) => (rows[at][name] = value));
    return rows;
  };
  return { ...view, groups: rowsOf(groups), snapshot: { ...snapshot, links: rowsOf(snapshot.links), paths: rowsOf(snapshot.paths) } };
}

function modelOf(view, older) {
  const links = linksOf(view);
  const rowOf = new Map(links.flatMap((link) => [link.link, ...link.links].map((name) => [name, link])));
  const paths = pathsOf(view, rowOf);
  const pathOf = new Map(paths.map((path) => [path.path, path]));
  const unit = view.snapshot.unit ?? "";
  const deviceOf = new Map((view.snapshot.devices ?? []).map((device) => [device.name, device]));
  return { view, unit, links, rowOf, paths, pathOf, deviceOf, graph: graphOf(links, paths), incidents: incidentsOf([...older, ...view.alerts]) };
}
