
// Fetches the intervals of a link or a path, and shows them under its name and no other.

const PIXELS_AN_INTERVAL = 2;
const charts = new Map(); // by the id of the element that holds each
const widthOf = (id) => Math.max($(id).clientWidth, LEAST_WIDTH);

async function drawHistory(id, subject, row, incidents) {
  const { model, selected } = state;
  const now = model.view.snapshot.ts;
  $(id).hidden = !subject;
  if (!subject || now == null) {
    charts.delete(id);
    return fill(id, subject && note("No history: the samples have no timestamps."));
  }
  const period = periodOf(asked(), selected.incident, row, now);
  const choice = JSON.stringify([subject, selected.incident?.id, Object.keys(NO_PERIOD).map((key) => asked().get(key))]);
  if (charts.get(id)?.choice !== choice) charts.set(id, { choice, message: "Loading…", intervals: [] });
  const chart = Object.assign(charts.get(id), { period, incidents, now, again: () => drawHistory(id, subject, row, incidents) });
  paint(id);

  const points = Math.round(widthOf(id) / PIXELS_AN_INTERVAL);
  const version = (chart.wanted = `${state.version} ${points}`);
  if (chart.version === version || chart.busy) return;
  Object.assign(chart, { version, busy: true });
  try {
    const range = period.since == null ? {} : { since: Math.floor(period.since), until: Math.ceil(period.until) };
    const intervals = await fetchIntervals({ ...subject, ...range, points });
    chart.intervals = intervals.filter((each) => each.median != null || each.loss != null);
    chart.message = row.identifiable === false ? "It has no figures of its own to draw." : "Nothing was measured in this time.";
  } catch (error) {
    if (report) throw error;
    Object.assign(chart, { version: null, intervals: [], message: "The history could not be fetched." });
  }
  await released;
  chart.busy = false;
  if (charts.get(id) !== chart) return;
  // The width or the data may have changed meanwhile, and a finished log brings no next drawing.
  if (chart.wanted === version) paint(id);
  else chart.again();
}

function paint(id) {
  const chart = charts.get(id);
  const { intervals, period, incidents, now } = chart;
  const shown = (chart.shown = axisOf(period, intervals, now));
  // While it loads, it keeps its height, so that the page does not jump.
  $(id).style.minHeight = chart.message === "Loading…" ? `${$(id).offsetHeight}px` : "";
  fill(
    id,
    periodChoices(period, shown, state.selected.incident, now),
    intervals.length ? chartOf(intervals, shown, incidents, widthOf(id), state.model.unit) : note(chart.message),
    element("p", { key: "reading", className: "reading" }),
    chartLegend(intervals),
  );
  drawReading(id);
}
