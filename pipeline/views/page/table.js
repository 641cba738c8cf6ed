
const ROWS_AT_ONCE = 200;
const COLUMNS = [
  ["link", "Link", (_, row) => rowName(row)],
  ["median", "Median", figure],
  ["current", "Moving avg", figure],
  ["change", "Change", signed],
  ["mean", "Mean", figure],
  ["stderr", "± stderr", figure],
  ["jitter", "Jitter", figure],
  ["loss", "Loss", percent],
  ["recent_loss", "Recent loss", percent],
  ["samples", "Samples", count],
  ["marks", "State", (marks) => element("span", {}, ...marks.map(badge))],
];
const naturally = new Intl.Collator("en", { numeric: true }).compare;

// Unknown values go last, whichever way the column is sorted.
function comparison({ field, descending }) {
  if (!field) return mostWantedFirst;
  if (field === "link") return (a, b) => (descending ? -1 : 1) * naturally(rowText(a), rowText(b));
  const order = field === "marks" ? (a, b) => naturally(`${a}`, `${b}`) : (a, b) => a - b;
  return ({ [field]: a }, { [field]: b }) =>
    (a == null) - (b == null) || (descending ? -1 : 1) * order(a, b);
}

function listed(links, { filter, search, sort }) {
  const wanted = search.toLowerCase();
  return links
    .filter((link) => filter === "all" || link.marks.includes(filter))
    .filter((link) => [rowText(link), link.to, ...link.links].some((name) => name.toLowerCase().includes(wanted)))
    .sort(comparison(sort));
}

function drawTable(state, change) {
  const filters = ["all", ...Object.keys(EXPLANATIONS)].map((filter) => {
    const size = state.model.links.filter((link) => filter === "all" || link.marks.includes(filter)).length;
    const hidden = !size && filter !== state.filter;
    const ariaPressed = filter === state.filter;
    return element("button", { hidden, ariaPressed, onclick: () => change({ filter }) }, `${filter} ${count(size)}`);
  });
  $("filters").replaceChildren(...filters);

  const headings = COLUMNS.map(([field, title]) => {
    const active = state.sort.field === field;
    const descending = active ? !state.sort.descending : field !== "link";
    const ariaSort = !active ? "none" : state.sort.descending ? "descending" : "ascending";
    const button = element("button", { onclick: () => change({ sort: { field, descending } }) }, title);
    return element("th", { ariaSort }, button);
  });
  $("headings").replaceChildren(...headings);

  const links = listed(state.model.links, state);
  const rows = links.slice(0, state.rows).map((link) => {
    const select = () => (location.hash = address({ link: link.link }));
    const properties = {
      className: link.marks.join(" "),
      ariaSelected: link === state.selected.link,
      tabIndex: 0,
      onclick: select,
      onkeydown: (event) => event.key === "Enter" && select(),
    };
    return element("tr", properties, ...COLUMNS.map(([field, , show]) => element("td", {}, show(link[field], link))));
  });
  $("rows").replaceChildren(...rows);
  $("shown").textContent = `${count(rows.length)} of ${count(links.length)} links`;
  $("more").hidden = rows.length === links.length;
}
