
// The counts above the page, and the notes below its table.

function drawSummary({ snapshot, groups: joined, total, misfits, unplaced_loss, unlisted, blocked, since }) {
  const { links } = snapshot;
  const groups = joined.filter((group) => group.identifiable);
  const alone = links.filter((link) => link.identifiable).length;
  const grouped = groups.reduce((sum, group) => sum + group.size, 0);
  const how = grouped ? `, ${count(grouped)} as ${count(groups.length)} group${groups.length > 1 ? "s" : ""}` : "";
  const until = snapshot.last_seen ?? snapshot.ts;
  fill("when", until != null && `${report ? "A report of data" : "Data"} from ${spanOf(Math.min(since ?? until, until), until)}`);
  const tile = (value, label, className = "") => element("div", {}, element("b", { className }, value), label);
  fill(
    "tiles",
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
    ...snapshot.reroutes.slice(0, 10).map((move) => `${timeOf(move.ts)}: ${move.old} gave way to ${move.new}.`),
  ];
  fill("notes", notes.filter(Boolean).map((text) => element("li", {}, text)));
}
