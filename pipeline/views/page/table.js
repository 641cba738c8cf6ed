
// The table of links, with its filters, search and order.

const ROWS_AT_ONCE = 100;
const COLUMNS = [
  ["link", "Link", (link, row) => Object.assign(anchor({ link }, rowName(row)), { ariaCurrent: row === state.selected.link })],
  ["current", "Now", (_, row) => nowOf(row)],
  ["change", "Change", signed],
  ["recent_loss", "Loss now", percent],
  ["median", "Median", figure],
  ["mean", "Mean", figure],
  ["stderr", "± stderr", figure],
  ["jitter", "Jitter", figure],
  ["loss", "Loss", percent],
  ["samples", "Samples", count],
  ["marks", "State", (marks) => marks.map(badge)],
];

// Unknown values go last, whichever way the column is sorted.
function comparison({ field, descending }) {
  if (!field) return mostWantedFirst;
  if (field === "link") return (a, b) => (descending ? -1 : 1) * naturally(rowText(a), rowText(b));
  const order = field === "marks" ? (a, b) => naturally(`${a}`, `${b}`) : (a, b) => a - b;
  return ({ [field]: a }, { [field]: b }) =>
    (a == null) - (b == null) || (descending ? -1 : 1) * order(a, b);
}

// A row is found by its names, by the devices and ports at its ends, and by the hosts whose paths end on it.
function searchTexts({ links, paths, view, deviceOf }) {
  const aboutEnd = (node) => (isNamed(node) ? aboutNode(view, node, deviceOf.get(node)) : "");
  const aboutWay = ({ from, to, from_port, to_port }) => [aboutEnd(from), aboutEnd(to), from_port, to_port];
  const words = new Map(links.map((row) => [row, [rowText(row), row.to, ...row.links, ...row.ways.flatMap(aboutWay)]]));
  for (const { hops, source, target } of paths.filter((path) => path.hops.every((hop) => !hop.ways.length))) {
    words.get(hops[0]).push(source);
    words.get(hops.at(-1)).push(target);
  }
  return new Map([...words].map(([row, names]) => [row, names.join(" ").toLowerCase()]));
}

function listed(model, { filter, search, sort }) {
  const wanted = search.toLowerCase().match(/\S+/g) ?? [];
  if (wanted.length) model.searchTexts ??= searchTexts(model);
  return model.links
    .filter((link) => filter === "all" || link.marks.includes(filter))
    .filter((link) => wanted.every((word) => model.searchTexts.get(link).includes(word)))
    .sort(comparison(sort));
}

function drawTable(model) {
  const filters = ["all", ...Object.keys(EXPLANATIONS)].map((filter) => {
    const size = model.links.filter((link) => filter === "all" || link.marks.includes(filter)).length;
    const hidden = !size && filter !== state.filter;
    return element("button", { hidden, value: filter, ariaPressed: filter === state.filter }, `${filter} ${count(size)}`);
  });
  fill("filters", filters);

  const headings = COLUMNS.map(([field, title]) => {
    const ariaSort = state.sort.field !== field ? "none" : state.sort.descending ? "descending" : "ascending";
    return element("th", { ariaSort }, element("button", { value: field }, title));
  });
  fill("headings", headings);

  const links = listed(model, state);
  const rows = links.slice(0, state.rows).map((link) => {
    const cells = COLUMNS.map(([field, , show]) => element("td", {}, show(link[field], link)));
    const classes = [link.trouble, ...link.marks, isSlow(link, model.unit) && "slow", isLossy(link) && "lossy"];
    return element("tr", { key: link.link, className: classes.filter(Boolean).join(" ") }, cells);
  });
  fill("rows", rows);
  fill("shown", links.length || !model.links.length ? `${count(rows.length)} of ${plural(links.length, "link")}` : "No link matches.");
  $("more").hidden = rows.length === links.length;
}

function changeTable(changes) {
  Object.assign(state, changes);
  if (state.model) drawTable(state.model);
  placeTabStops();
}

$("search").oninput = ({ target }) => changeTable({ search: target.value, rows: ROWS_AT_ONCE });
$("more").onclick = () => changeTable({ rows: state.rows + 10 * ROWS_AT_ONCE });
$("filters").addEventListener("click", ({ target }) => target.value && changeTable({ filter: target.value }));
$("headings").addEventListener("click", ({ target: { value: field } }) => {
  if (field) changeTable({ sort: { field, descending: state.sort.field === field ? !state.sort.descending : field !== "link" } });
});
// The whole row leads to its link, unless the click selected text in it.
$("rows").addEventListener("click", ({ target }) => {
  const row = target.closest("tr");
  if (row && !target.closest("a") && !row.contains(getSelection().isCollapsed ? null : getSelection().anchorNode)) row.querySelector("a").click();
});
