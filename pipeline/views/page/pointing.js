
// Pointing at a chart reads an interval, as the arrow keys do. Dragging over it zooms.

const LEAST_DRAG = 8; // pixels
const REACH = 12;

// Under the chart: the interval that is pointed at, or else the whole time with its extremes.
function drawReading(id) {
  const { intervals, shown, pointed, drag } = charts.get(id);
  const interval = intervals.find(({ ts }) => ts === pointed);
  const known = (field) => (interval ? [interval] : intervals).map((each) => each[field]).filter((value) => value != null);
  const [lows, highs, worst] = [known("low"), known("high"), Math.max(0, ...known("worst_loss"))];
  const { unit } = state.model;
  const figures = [
    interval?.median != null && `median ${figure(interval.median)} ${unit}`,
    lows.length && highs.length && `from ${figure(Math.min(...lows))} to ${figure(Math.max(...highs))} ${unit}`,
    interval?.loss != null && `${percent(interval.loss)} lost`,
    worst > 0 && `${percent(worst)} lost at worst`,
  ].filter(Boolean);
  const time = interval ? `${timeOf(interval.ts)}, ${duration(interval.seconds)}` : shown.since != null && spanOf(shown.since, shown.until);
  patchChildren($(id).querySelector(".reading"), nodesOf([time, figures.length > 0 && `: ${figures.join(", ")}`]));

  const [start, end] = (drag?.to != null ? [drag.from, drag.to].sort((a, b) => a - b) : interval && [interval.ts, endOf(interval)]) ?? [];
  const x = (ts) => linear(shown.since, shown.until, PLOT.left, $(id).clientWidth - PLOT.right)(clamped(ts, shown));
  const cursor = $(id).querySelector(".cursor");
  cursor?.setAttribute("x", start == null ? 0 : x(start));
  cursor?.setAttribute("width", start == null ? 0 : Math.max(x(end) - x(start), LEAST_BAR));
}

const clamped = (ts, { since, until }) => Math.min(Math.max(ts, since), until);

function listenToChart(id) {
  const timeAt = (clientX, { shown }) => {
    const { left, right } = $(id).getBoundingClientRect();
    return clamped(linear(left + PLOT.left, right - PLOT.right, shown.since, shown.until)(clientX), shown);
  };
  const on = (type, handle) =>
    $(id).addEventListener(type, (event) => {
      if (!event.target.closest("svg")) return;
      handle(event, charts.get(id));
      drawReading(id);
    });
  const point = ({ clientX }, chart) => {
    const near = (pixels) => (each) => each.ts <= timeAt(clientX + pixels, chart) && endOf(each) >= timeAt(clientX - pixels, chart);
    chart.pointed = (chart.intervals.find(near(0)) ?? chart.intervals.find(near(REACH)))?.ts;
    if (chart.drag) chart.drag.to = Math.abs(clientX - chart.drag.x) < LEAST_DRAG ? null : timeAt(clientX, chart);
  };
  on("pointerdown", (event, chart) => {
    if (event.button) return;
    chart.drag = { x: event.clientX, from: timeAt(event.clientX, chart) };
    event.target.closest("svg").setPointerCapture(event.pointerId);
    point(event, chart);
  });
  on("pointermove", point);
  on("pointerup", (_, chart) => {
    const { from, to } = chart.drag ?? {};
    chart.drag = null;
    if (to != null) location.hash = choosing(zoomTo(Math.min(from, to), Math.max(from, to)));
  });
  on("pointercancel", (_, chart) => (chart.drag = null));
  on("pointerout", ({ pointerType }, chart) => pointerType === "mouse" && (chart.pointed = null));
  on("focusout", (_, chart) => (chart.pointed = null));
  on("keydown", (event, chart) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || event.altKey) return;
    event.preventDefault();
    const at = chart.intervals.findIndex(({ ts }) => ts === chart.pointed);
    chart.pointed = (at < 0 ? chart.intervals.at(Math.min(step, 0)) : (chart.intervals[at + step] ?? chart.intervals[at])).ts;
  });
}

["history", "path-history"].forEach(listenToChart);
