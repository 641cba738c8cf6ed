
// The selected link and its history. Where it has no figure, the paths over it stand in.

const PATHS_PLOTTED = 6;

async function historyOf(choice, place) {
  if (!report) return ask("history", { network: state.network, ...choice });
  const history = report.history.at(place);
  return { ts: report.times.slice(report.times.length - history.mean.length), ...history };
}

const linkHistory = (link) => historyOf({ link: link.link }, link.index);
const pathHistory = ({ path }) => historyOf({ path }, report && report.paths.indexOf(path) - report.paths.length);

function pathsInPlaceOf(link, paths, chosen) {
  if (link.identifiable) return [];
  const over = paths.filter((path) => path.hops.includes(link));
  const sorted = over.sort((a, b) => worseFirst(a, b) || naturally(a.path, b.path));
  // The chosen path is always among those plotted.
  return sorted.indexOf(chosen) < PATHS_PLOTTED ? sorted : [...new Set([chosen, ...sorted])];
}

async function drawDetail({ unit, incidents, paths }, { link, path }) {
  fill("selected", link ? anchor({ link: link.link }, rowName(link)) : "No links yet");
  if (!link) return;
  const over = pathsInPlaceOf(link, paths, path);
  const plotted = over.slice(0, PATHS_PLOTTED);
  const error = link.stderr == null ? "" : `, with a standard error of ${figure(link.stderr)}`;
  $("about").textContent = [
    link.to && `Leads to ${plain(link.to)}.`,
    link.current != null && link.normal != null && `Moving average ${figure(link.current)} ${unit}, normally ${figure(link.normal)}.`,
    link.mean != null && `Mean ${figure(link.mean)} ${unit} over ${count(link.samples)} samples${error}.`,
    ...link.marks.map((mark) => EXPLANATIONS[mark]),
    link.trouble === "alerting" && link.identifiable && TRAILING,
  ].filter(Boolean).join(" ");
  const rows = plotted.map((each, at) => {
    const key = element("i", { className: "key" });
    key.style.background = PATH_COLOURS[at];
    const name = anchor({ link: link.link, path: each.path }, nameOf(each.path));
    return [[key, name], figure(each.normal), figure(each.current), percent(each.recent_loss), each.trouble === "alerting" && badge("alerting")];
  });
  fill(
    "over",
    rows.length > 0 && smallTable(["Path over it", ...levelHeadings(unit), ""], rows),
    over.length > rows.length && note(`And ${count(over.length - rows.length)} more.`),
  );

  const histories = await Promise.all(plotted.length ? plotted.map(pathHistory) : [linkHistory(link)]);
  if (link.link !== state.selected.link?.link) return;
  const own = incidents.filter(({ began, links }) => began != null && links.some((name) => link.links.includes(name)));
  const traces = plotted.length ? pathTraces(histories) : linkTraces(histories[0], unit);
  drawHistory(traces, Math.max(...histories.map(({ ts }) => ts.at(-1) ?? -Infinity)), own, unit);
}
