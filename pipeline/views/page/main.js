
const report = JSON.parse($("data").textContent);
const state = {
  model: null, selected: null, title: "", network: asked().get("network") ?? "",
  version: "", edition: null, answered: null, trouble: null, sought: null, older: report?.older,
  filter: "all", search: "", sort: {}, rows: ROWS_AT_ONCE, incidents: INCIDENTS_AT_ONCE,
};

function draw() {
  const { model } = state;
  if (!model) return;
  const selected = (state.selected = selectionOf(model, asked(), state.selected));
  // The chosen incident may be an old one, or may have become one while the page was open.
  const lacking = !report && model.view.has_older && selected.missing.find(([what]) => what === "incident")?.[1];
  if (lacking && lacking !== state.sought) {
    state.sought = lacking;
    fetchOlder();
  }
  $("missing").hidden = !selected.missing.length;
  fill("missing", selected.missing.map(([what, name]) => [`This page has no ${what} `, nameOf(name), ". "]));
  for (const part of [drawIncident, drawTimeline, drawMatrix, drawMap, drawDetail, drawPath, drawTable]) part(model, selected);
  placeTabStops();
}

function drawTitle() {
  const open = state.model?.incidents.filter((incident) => incident.open).length;
  const words = [open && `(${count(open)} open)`, state.trouble && "not live:", "sak", plain(state.title)];
  document.title = words.filter(Boolean).join(" ");
}

function show(view, title) {
  const isFirst = !state.model;
  Object.assign(state, { title, model: modelOf(view, state.older ?? []) });
  fill("title", nameOf(title));
  drawTitle();
  drawSummary(view);
  draw();
  if (isFirst && !asked().has("incident")) reveal(asked().has("link") ? "detail-card" : asked().has("path") && "path-card");
}

// On a phone, what was chosen is often off the screen. A card's heading matters most.
function reveal(id) {
  if (!id) return;
  const { top, bottom, height } = $(id).getBoundingClientRect();
  const hidden = top < $("trouble").offsetHeight || Math.min(bottom, top + innerHeight / 2) > innerHeight;
  if (hidden) $(id).scrollIntoView({ block: height > 0.7 * innerHeight ? "start" : "nearest" });
}

window.onhashchange = () => {
  if (!report && (asked().get("network") ?? state.network) !== state.network) return location.reload();
  if (!state.model) return;
  const choices = ({ incident, link, route }) => [incident?.id, link?.link, JSON.stringify(route?.choice)];
  const before = choices(state.selected);
  draw();
  const changed = choices(state.selected).findIndex((choice, at) => choice !== before[at]);
  reveal(["incident", "detail-card", "path-card"][changed]);
};
// A click on what is already chosen changes nothing, but still asks to see it.
for (const [list, card] of Object.entries({ timeline: "incident", rows: "detail-card", matrix: "path-card", evidence: "path-card" })) {
  $(list).addEventListener("click", ({ target }) => target.closest("a") && setTimeout(reveal, 0, card));
}
$("networks").onchange = () => (location.hash = address({}));
$("older").onclick = () => {
  state.incidents += 10 * INCIDENTS_AT_ONCE;
  if (!report && state.model.view.has_older) fetchOlder();
  draw();
};
window.onresize = draw;
if (report) show(withRows(report.view), report.title);
else poll();
