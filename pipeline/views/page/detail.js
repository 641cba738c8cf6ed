
// The selected link and its history. Where it has no figure, the paths over it stand in.

const PATHS_LISTED = 6;

function drawDetail({ unit, incidents, paths }, { link, route, standIn }) {
  fill("selected", link ? [rowName(link), element("span", {}, link.marks.map(badge))] : "No links yet");
  $("stand-in").hidden = !standIn;
  fill("stand-in", standIn && ["History of the path ", nameOf(standIn.path), ", which crosses it"]);
  if (standIn) drawPathHistory("history", standIn, incidents);
  else drawHistory("history", link && { link: link.link }, link, incidents.filter((incident) => link && isAbout(incident, link)));
  const error = link?.stderr == null ? "" : ` ± ${figure(link.stderr)}`;
  const sentences = link && [
    link.to && `Leads to ${link.to}.`,
    link.current != null && `Now ${figure(link.current)} ${unit}${link.normal == null ? "" : `, normally ${figure(link.normal)}`}.`,
    link.mean != null && `Mean ${figure(link.mean)}${error} ${unit} over ${plural(link.samples, "sample")}.`,
    link.stale && link.last_seen != null && `Last measured ${timeOf(link.last_seen)}.`,
    ...link.marks.filter((mark) => mark !== "alerting").map((mark) => EXPLANATIONS[mark]),
  ];
  fill("about", sentences?.filter(Boolean).join(" "));

  const over = link?.identifiable ? [] : paths.filter((path) => path.hops.includes(link));
  const rows = over.sort((a, b) => worseFirst(a, b) || naturally(a.path, b.path)).slice(0, PATHS_LISTED).map((path) => {
    const name = Object.assign(anchor({ path: path.path }, nameOf(path.path)), { ariaCurrent: path === route?.path });
    return [name, figure(path.normal), nowOf(path), percent(path.recent_loss), path.trouble === "alerting" && badge("alerting")];
  });
  fill(
    "over",
    rows.length > 0 && smallTable(["Path over it", ...levelHeadings(unit), ""], rows),
    over.length > rows.length && note(`And ${count(over.length - rows.length)} more.`),
  );
}
