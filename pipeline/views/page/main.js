
const POLL_MS = 2000;
const report = JSON.parse($("data").textContent);
const state = {
  view: null, links: [], incidents: [], selected: null, network: "",
  colouring: "delay", filter: "all", search: "", sort: {}, rows: ROWS_AT_ONCE,
};

async function ask(path, query) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(15000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function historyOf(link) {
  if (!report) return ask("history", { network: state.network, link: link.link });
  const history = report.history[link.index];
  return { ts: report.times.slice(report.times.length - history.mean.length), ...history };
}

function change(changes) {
  Object.assign(state, changes);
  if (!state.view) return;
  drawTable(state, change);
  if ("view" in changes || "selected" in changes || "colouring" in changes) {
    drawMap(state, (index) => change({ selected: state.links.find((link) => link.index === index).link }));
    drawDetail().catch(() => {}); // the next poll reports a lost server
  }
}

async function drawDetail() {
  const link = state.links.find((link) => link.link === state.selected);
  $("selected").textContent = link?.link ?? "No links yet";
  if (!link) return;
  const { unit } = state.view.snapshot;
  const interval = link.stderr == null ? "" : ` ± ${figure(1.96 * link.stderr)}`;
  $("about").textContent = [
    link.median != null && `Median ${figure(link.median)}${unit ? ` ${unit}` : ""}.`,
    link.mean != null && `Mean ${figure(link.mean)}${interval} ${unit ?? ""} over ${count(link.samples)} samples.`,
    ...link.marks.map((mark) => EXPLANATIONS[mark]),
  ].filter(Boolean).join(" ");
  const history = await historyOf(link);
  const named = (incident) => incident.links.some((name) => link.links.includes(name));
  const incidents = state.incidents.filter((incident) => incident.started != null && named(incident));
  if (link.link === state.selected) drawHistory(history, incidents, unit ?? "");
}

function drawSummary({ snapshot, groups, total }) {
  const { links } = snapshot;
  const alone = links.filter((link) => link.identifiable).length;
  const grouped = groups.reduce((sum, group) => sum + group.size, 0);
  const how = grouped ? `, ${count(grouped)} as ${count(groups.length)} group${groups.length > 1 ? "s" : ""}` : "";
  $("when").textContent = snapshot.ts == null ? "" : `${utc(snapshot.ts)} UTC`;
  const tile = (value, label, className = "") => element("div", {}, element("b", { className }, value), label);
  $("tiles").replaceChildren(
    tile(count(snapshot.alerts.length), "open alerts", snapshot.alerts.length ? "alerting" : ""),
    tile(`${count(alone + grouped)} / ${count(links.length)}`, `links determined${how}`),
    tile(count(snapshot.samples), "samples"),
    tile(count(snapshot.lost), "lost probes"),
    tile(count(snapshot.rejected), "rejected"),
  );
  const notes = [
    total > links.length && `Only the first ${count(links.length)} of ${count(total)} links are on this page.`,
    snapshot.approximate.length && `Approximate at this size: ${snapshot.approximate.join(", ")}.`,
    ...(snapshot.gaps ?? []).map((gap) => `${count(gap.to - gap.from)} records were deleted before they were read.`),
    ...snapshot.fit.paths.map(
      (path) => `${path.path} measures ${figure(path.measured)}, but the other paths imply ${figure(path.expected)}.`,
    ),
    ...(snapshot.unplaced_loss ?? []).map(
      (path) => `${path.path} loses ${percent(path.loss)}, and the paths do not show on which link.`,
    ),
    ...snapshot.reroutes.slice(0, 10).map((move) => `${utc(move.ts)}: ${move.old} gave way to ${move.new}.`),
  ];
  $("notes").replaceChildren(...notes.filter(Boolean).map((note) => element("li", {}, note)));
}

function show(view, title) {
  document.title = `sak ${title}`;
  $("title").textContent = title;
  const [links, incidents] = [presentable(view), incidentsOf(view.alerts)];
  const rowOf = (name) => links.find((link) => link.link === name || link.links.includes(name))?.link;
  const mostWanted = listed({ links, filter: "all", search: "", sort: {} })[0];
  const selected = [state.selected, incidents[0]?.links[0], mostWanted?.link].map(rowOf).find(Boolean);
  drawSummary(view);
  const from = Math.min(view.since ?? Infinity, ...incidents.map((incident) => incident.started ?? Infinity));
  drawTimeline(incidents, from, view.snapshot.ts, (link) => link && change({ selected: rowOf(link) }));
  change({ view, links, incidents, selected });
}

async function poll() {
  let trouble;
  try {
    const answer = await ask("view", { network: state.network, after: state.view?.snapshot.seq ?? "" });
    if (`${[...$("networks").options].map((option) => option.value)}` !== `${answer.networks}`) {
      $("networks").replaceChildren(...answer.networks.map((name) => element("option", { value: name }, name)));
    }
    $("networks").hidden = answer.networks.length < 2;
    $("networks").value = state.network = answer.network;
    if (answer.view) show(answer.view, answer.network);
    trouble = answer.trouble;
  } catch {
    trouble = "The service does not answer.";
  }
  $("trouble").hidden = !trouble;
  $("trouble").textContent = `${trouble}${state.view ? " The figures below are not live." : ""}`;
  setTimeout(poll, POLL_MS);
}

$("search").oninput = (event) => change({ search: event.target.value, rows: ROWS_AT_ONCE });
$("more").onclick = () => change({ rows: state.rows + 5 * ROWS_AT_ONCE });
$("networks").onchange = (event) => change({ network: event.target.value, view: null });
for (const button of $("colouring").children) {
  button.onclick = () => {
    for (const other of $("colouring").children) other.ariaPressed = other === button;
    change({ colouring: button.value });
  };
}
if (report) show(report.view, report.title);
else poll();
