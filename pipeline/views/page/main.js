
const POLL_MS = 2000;
const report = JSON.parse($("data").textContent);
const asked = () => new URLSearchParams(location.hash.slice(1));
const state = {
  model: null, selected: null, network: asked().get("network") ?? "",
  filter: "all", search: "", sort: {}, rows: ROWS_AT_ONCE,
};

async function ask(path, query) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(15000) });
  if (!response.ok) throw new Error(response.statusText, { cause: response.status });
  return response.json();
}

function change(changes) {
  Object.assign(state, changes);
  if (state.model) drawTable(state, change);
}

function draw() {
  const { model } = state;
  if (!model) return;
  const selected = (state.selected = selectionOf(model, asked()));
  $("missing").hidden = !selected.missing.length;
  fill("missing", ...selected.missing.map(([what, name]) => [`This page has no ${what} `, nameOf(name), ". "]));
  for (const part of [drawIncident, drawTimeline, drawMatrix, drawPath, drawMap]) part(model, selected);
  drawTable(state, change);
  drawDetail(model, selected).catch((error) => {
    if (report) throw error; // live, the next poll reports a lost server
  });
}

function drawSummary({ snapshot, groups: joined, total, misfits, unplaced_loss, unlisted, blocked }) {
  const { links } = snapshot;
  const groups = joined.filter((group) => group.identifiable);
  const alone = links.filter((link) => link.identifiable).length;
  const grouped = groups.reduce((sum, group) => sum + group.size, 0);
  const how = grouped ? `, ${count(grouped)} as ${count(groups.length)} group${groups.length > 1 ? "s" : ""}` : "";
  $("when").textContent = snapshot.ts == null ? "" : `${utc(snapshot.ts)} UTC`;
  const tile = (value, label, className = "") => element("div", {}, element("b", { className }, value), label);
  $("tiles").replaceChildren(
    tile(count(snapshot.alerts.length), snapshot.alerts.length === 1 ? "open incident" : "open incidents", snapshot.alerts.length ? "alerting" : ""),
    tile(`${count(alone + grouped)} / ${count(links.length)}`, `links determined${how}`),
    tile(count(snapshot.samples), "samples"),
    tile(count(snapshot.lost), "lost probes"),
    tile(count(snapshot.rejected), "rejected"),
  );
  fill("blocked", blocked.map((line) => element("li", {}, line)));
  fill("unlisted", unlisted && `${unlisted[0].toUpperCase()}${unlisted.slice(1)}.`);
  $("undetermined").hidden = !snapshot.samples || alone + grouped > 0;
  const notes = [
    links.some(({ link }) => link.startsWith("back from ")) &&
      '"back from" is the way back over the same cable, assumed because the far host runs no prober.',
    total > links.length && `Only the first ${count(links.length)} of ${count(total)} links are on this page.`,
    snapshot.approximate.length && `Approximate at this size: ${snapshot.approximate.join(", ")}.`,
    ...(snapshot.gaps ?? []).map((gap) => `${count(gap.to - gap.from)} records were deleted before they were read.`),
    ...misfits.map(
      (path) => `${path.path} measures ${figure(path.measured)}, but the other paths imply ${figure(path.expected)}.`,
    ),
    ...unplaced_loss.map(
      (path) => `${path.path} has lost ${percent(path.loss)} of its probes, more than its links' figures account for.`,
    ),
    ...snapshot.reroutes.slice(0, 10).map((move) => `${utc(move.ts)}: ${move.old} gave way to ${move.new}.`),
  ];
  $("notes").replaceChildren(...notes.filter(Boolean).map((text) => element("li", {}, text)));
}

function show(view, title) {
  document.title = `sak ${plain(title)}`.trim();
  fill("title", nameOf(title));
  state.model = modelOf(view);
  drawSummary(view);
  draw();
}

async function poll() {
  let trouble;
  try {
    const answer = await ask("view", { network: state.network, after: state.model?.view.snapshot.seq ?? "" });
    if (`${[...$("networks").options].map((option) => option.value)}` !== `${answer.networks}`) {
      $("networks").replaceChildren(...answer.networks.map((name) => element("option", { value: name }, name)));
    }
    $("networks").hidden = answer.networks.length < 2;
    $("networks").value = state.network = answer.network;
    if (answer.view) show(answer.view, answer.title);
    trouble = answer.trouble;
  } catch (error) {
    trouble = error.cause === 404 ? "The service has no such network." : "The service does not answer.";
  }
  $("trouble").hidden = !trouble;
  $("trouble").textContent = `${trouble}${state.model ? " The figures below are not live." : ""}`;
  setTimeout(poll, POLL_MS);
}

$("search").oninput = (event) => change({ search: event.target.value, rows: ROWS_AT_ONCE });
$("more").onclick = () => change({ rows: state.rows + 5 * ROWS_AT_ONCE });
$("networks").onchange = () => (location.hash = address({}));
window.onhashchange = () => {
  const network = asked().get("network") ?? state.network;
  if (!report && network !== state.network) return location.reload();
  draw();
  // On a phone, what was chosen is often off the screen.
  const card = asked().has("link") ? "detail-card" : asked().has("path") ? "path-card" : "incident";
  $(card).scrollIntoView({ block: "nearest" });
};
window.onresize = () => state.model && drawMap(state.model, state.selected);
if (report) show(report.view, report.title);
else poll();
