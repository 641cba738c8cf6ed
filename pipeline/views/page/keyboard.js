
// A long list of links is one stop for Tab, and the arrow keys move within it.

const LISTS = ["timeline", "map", "matrix", "rows"];
const linksIn = (id) => [...$(id).querySelectorAll("a")];

function placeTabStops() {
  for (const links of LISTS.map(linksIn)) {
    const stop = links.find((link) => link === document.activeElement) ?? links.find((link) => link.ariaCurrent === "true") ?? links[0];
    for (const link of links) link.tabIndex = link === stop ? 0 : -1;
  }
}

// In the matrix, up and down keep to the column.
function neighbour(id, from, key) {
  const cell = id === "matrix" && ["ArrowUp", "ArrowDown"].includes(key) && from.closest("td");
  const links = linksIn(id).filter((link) => !cell || link.closest("td").cellIndex === cell.cellIndex);
  const at = links.indexOf(from);
  return links[{ ArrowUp: at - 1, ArrowLeft: at - 1, ArrowDown: at + 1, ArrowRight: at + 1, Home: 0, End: links.length - 1 }[key]];
}

for (const id of LISTS) {
  $(id).addEventListener("keydown", (event) => {
    const next = !event.altKey && !event.metaKey && neighbour(id, event.target, event.key);
    if (!next) return;
    event.preventDefault();
    next.focus();
    placeTabStops();
  });
}
