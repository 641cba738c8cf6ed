
// The page's address says what is chosen, so every choice is an ordinary link.

const asked = () => new URLSearchParams(location.hash.slice(1));
const NO_ROUTE = { path: null, source: null, target: null, via: null };
const NO_PERIOD = { range: null, since: null, until: null };

function address(choice) {
  const network = $("networks").hidden ? null : $("networks").value;
  return `#${new URLSearchParams(Object.entries({ network, ...choice }).filter(([, value]) => value != null))}`;
}

// One choice leaves the others as they are shown. Only an incident starts afresh.
function choosing(choice) {
  if (choice.incident) return address(choice);
  const { incident, link } = state.selected;
  const replaces = (group) => Object.keys(group).some((key) => key in choice) && group;
  const shown = { ...Object.fromEntries(asked()), incident: incident?.id, link: link?.link };
  return address({ ...shown, ...replaces(NO_ROUTE), ...replaces(NO_PERIOD), ...choice });
}

const anchor = (choice, ...children) => element("a", { href: choosing(choice) }, ...children);

// What the address asks for, with the rest filled in to match it and to stay as it was `before`.
function selectionOf(model, asked, before) {
  const { links, rowOf, pathOf, incidents } = model;
  const [id, linkName, pathName] = ["incident", "link", "path"].map((key) => asked.get(key));
  let link = rowOf.get(linkName);
  const chosen = chosenRoute(model, asked);
  const concerns = (incident) =>
    link ? isAbout(incident, link) : !chosen?.path || incident.paths?.includes(chosen.path.path);
  const named = incidents.find((each) => each.id === id);
  const incident = named ?? incidents.find(concerns);
  const subject = link?.link ?? chosen?.path?.path; // what there may be no incident on
  link ??= incident && linkFor(incident, rowOf);
  if (!link) {
    const candidates = chosen?.hops ?? links;
    link = candidates.find((each) => each.link === before?.link?.link) ?? candidates.toSorted(mostWantedFirst)[0];
  }
  const route = chosen ?? routeOver(model, link, incident, before?.route?.path?.path);
  // A link with no figure is charted by a path over it, also while a route elsewhere is chosen.
  const over = route?.hops.includes(link) ? route : routeOver(model, link, incident, before?.standIn?.path);
  const standIn = link && !link.identifiable && over?.hops.includes(link) ? over.path : null;
  const missing = [
    id != null && !named && ["incident", id],
    linkName != null && !rowOf.has(linkName) && ["link", linkName],
    pathName != null && !pathOf.has(pathName) && ["path", pathName],
    asked.has("source") && !chosen && ["path", `from ${asked.get("source")} to ${asked.get("target")}`],
  ];
  return { incident, subject, link, route, standIn, missing: missing.filter(Boolean) };
}

// Of a silence's links, the least probed is the likeliest to have gone quiet.
function linkFor({ kind, links }, rowOf) {
  const rows = links.map((name) => rowOf.get(name));
  return kind === "silence" ? rows.filter(Boolean).sort((a, b) => b.stale - a.stale || a.weight - b.weight)[0] : rows[0];
}

const isAbout = (incident, row) => incident.links.some((name) => row.links.includes(name));
