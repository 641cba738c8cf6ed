
const INCIDENTS_AT_ONCE = 100;
const ENDINGS = {
  recovered: "Its paths went back to normal.",
  accepted: "It did not recover. The higher delay lasted so long that it now counts as normal.",
  rerouted: "Its probes now go another way. The link may still be broken.",
  removed: "Its paths are no longer measured. The link may still be broken.",
  merged: "It did not recover. It became part of another incident, which went on.",
};

function sizeOf(kind, change) {
  if (kind === "silence") return "no probes";
  if (change == null) return kind;
  return kind === "loss" ? `+${percent(change)} loss` : `+${change.toFixed(1)} ms`;
}

function placeOf(incident) {
  const { kind, device, scope, sides, links, worded: places } = incident;
  if (kind !== "silence" && (device || scope || links.length)) {
    const whole = device ? ["device ", nameOf(device)] : scope && [sides.length > 1 ? "paths between " : "", nameOf(scope)];
    const where = whole || someOf(places, placeName, ", ");
    const worded = whole || places.some(({ words }) => words.length);
    return worded && links.length ? [...where, " ", aside(namesOf(links, ", "))] : where;
  }
  const paths = incident.paths ?? [];
  return paths.length ? [paths.length > 1 ? "paths " : "path ", ...namesOf(paths, ", ")] : ["the whole input"];
}

// An open incident has its size at present, and a past one its peak.
function titleOf(incident) {
  const { kind, open, change, peak, way, traffic } = incident;
  const size = !open && peak ? `up to ${sizeOf(kind, peak)}` : sizeOf(kind, change);
  return [element("b", {}, size), " on ", ...placeOf(incident), way && `, ${way}`, traffic && `, only for ${traffic}`];
}

function lasted(incident, now) {
  const end = incident.ended ?? now;
  return incident.began == null || end == null ? null : duration(Math.max(end - incident.began, 0));
}

function drawIncident(model, { incident, subject }) {
  $("incident").className = incident?.status ?? "";
  $("evidence").hidden = !incident?.paths?.length;
  if (!incident) {
    const where = model.incidents.length && subject ? [" on ", nameOf(subject)] : [];
    return fill("incident", element("h2", {}, element("span", {}, "No incident", ...where)));
  }
  const level = incident.kind === "loss" ? percent : (ms) => `${figure(ms)} ms`;
  const fact = (label, value) => element("div", {}, label, element("b", {}, value));
  const time = lasted(incident, model.view.snapshot.ts);
  const facts = [
    time && fact("Began", timeOf(incident.began)),
    time && fact(incident.open ? "Open for" : "Lasted", time),
    incident.open && incident.peak > 0 && fact("Peak", sizeOf(incident.kind, incident.peak)),
    incident.paths && fact("Paths hurt", count(incident.paths.length) + (incident.paths.length < 1000 ? "" : "+")),
    incident.now != null && fact("Hurt paths' average at the alert", `${level(incident.before)} → ${level(incident.now)}`),
  ];
  const unplaced = incident.kind !== "silence" && !incident.links.length && !incident.device && !incident.scope;
  fill(
    "incident",
    element("h2", {}, badge(incident.status), anchor({ incident: incident.id }, titleOf(incident))),
    element("div", { className: "facts" }, facts),
    ENDINGS[incident.status] && element("p", { className: "ending" }, ENDINGS[incident.status]),
    unplaced && note("No link explains the change, so only the paths are named."),
    incident.rerouted?.length > 0 && note("As it began, a new route was taken by ", namesOf(incident.rerouted, ", "), "."),
  );
  if (incident.paths?.length) fill("evidence", element("h2", {}, "Evidence"), evidence(model, incident, level));
}

function evidence({ pathOf, rowOf }, incident, level) {
  const hurt = incident.hurt ?? [];
  const healthy = (incident.healthy ?? []).filter(({ path }) => !incident.paths?.includes(path));
  const open = (path) => (pathOf.has(path) ? anchor({ path }, nameOf(path)) : nameOf(path));
  const listing = (paths) => paths.flatMap((path, at) => [at ? ", " : "", open(path)]);
  const folded = (paths) => {
    const summary = element("summary", {}, `And ${count(paths.length)} more`);
    return paths.length > 0 && element("details", { key: incident.id }, summary, listing(paths));
  };
  if (!hurt.length) return [note("Paths: ", listing(incident.paths.slice(0, 10))), folded(incident.paths.slice(10))];
  if (incident.paths.every((path) => incident.links.includes(path))) {
    return note("It is measured directly, as a hop of a trace or a ping of its own, so no other paths are needed to place it.");
  }
  const scale = Math.max(...[...hurt, ...healthy].flatMap(({ before, now }) => [before, now]));
  const table = (levels, trouble) =>
    smallTable(
      ["Path", "Normal", "At the alert", ""],
      levels.map(({ path, before, now }) => [open(path), level(before), level(now), levelBar(before, now, scale, trouble)]),
    );
  const hopsOf = (levels) => levels.flatMap(({ path }) => pathOf.get(path)?.hops ?? []);
  const [suspects, blamed] = [new Set(hopsOf(hurt)), new Set(incident.links.map((name) => rowOf.get(name)))];
  const cleared = [...new Set(hopsOf(healthy))].filter((hop) => suspects.has(hop) && !blamed.has(hop));
  // Routes are known only as they are now, which may not be as they were in a past incident.
  const clears = incident.open && cleared.length ? someOf(cleared, (hop) => rowName(hop), ", ") : ["those links"];
  const others = incident.paths.filter((name) => !hurt.some(({ path }) => path === name));
  return element(
    "div",
    { className: "evidence" },
    element(
      "div",
      { id: "hurt" },
      element("h3", {}, "Hurt paths"),
      table(hurt, "alerting"),
      folded(others),
      incident.kind === "loss" && note("The size in the heading is measured over these paths together."),
    ),
    element(
      "div",
      { id: "healthy" },
      element("h3", {}, "Healthy paths nearby"),
      healthy.length > 0 && table(healthy, "well"),
      healthy.length
        ? note("They share other links with the hurt paths and stayed well. That clears ", clears, ".")
        : note("No healthy path was found that shares a link with the hurt ones."),
    ),
  );
}

function drawTimeline({ incidents, view }, selected) {
  $("older").hidden = incidents.length <= state.incidents && !(view.has_older && !state.older);
  if (!incidents.length) return fill("timeline", note("None so far."));
  const to = view.snapshot.ts;
  const from = Math.min(view.since ?? Infinity, ...incidents.map((incident) => incident.began ?? Infinity));
  const share = (ts) => `${(100 * ((ts ?? from) - from)) / (to - from || 1)}%`;
  const listed = incidents.filter((incident, at) => at < state.incidents || incident === selected.incident);
  const rows = listed.map((incident) => {
    const bar = element("i", { className: incident.status });
    bar.style.left = `min(${share(incident.began)}, 100% - 5px)`;
    bar.style.right = `calc(100% - ${share(incident.ended ?? to)})`;
    const time = lasted(incident, to);
    return element(
      "a",
      { key: incident.id, href: choosing({ incident: incident.id }), ariaCurrent: incident === selected.incident },
      element("div", {}, badge(incident.status), titleOf(incident)),
      time && element("small", {}, `${timeOf(incident.began)}, for ${time}`),
      time && element("div", { className: "track" }, bar),
    );
  });
  fill("timeline", rows);
}
