
// Draws intervals as SmokePing does: smoke from the lowest delay to the highest, and the median in the
// colour of its loss. The loss has a strip of its own too. Where there is no interval, nothing is drawn.

const PLOT = { left: 46, right: 8, top: 20, delay: 150, gap: 24, loss: 40, bottom: 22 };
const LEAST_BAR = 2; // pixels
const LONE_BAR = 7; // a probe every half hour would be a speck
const TICK_ROOM = 75;
const LEAST_WIDTH = PLOT.left + TICK_ROOM + PLOT.right; // a folded frame has none, and would ask for endless ticks

const endOf = ({ ts, seconds }) => ts + seconds;
const worstOf = ({ loss, worst_loss }) => Math.max(loss ?? 0, worst_loss ?? 0);
const lossClass = (loss) => (loss >= 0.2 ? "much-loss" : loss > 0 ? "some-loss" : "no-loss");
const linear = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);

// A silence names every link of its paths, also those that other paths went on measuring.
const wasMeasuredIn = ({ kind, began, ended }, intervals) =>
  kind === "silence" && intervals.some((each) => each.ts > began && endOf(each) < (ended ?? Infinity));

function chartOf(intervals, { since, until }, incidents, width, unit) {
  const [left, right] = [PLOT.left, width - PLOT.right];
  const x = (ts) => Math.min(Math.max(linear(since, until, left, right)(ts), left), right);
  const across = (start, end, least = LEAST_BAR) => {
    const size = Math.max(x(end) - x(start), least);
    return { x: Math.min(x(start), right - size), width: size };
  };
  const room = intervals.slice(1).map(({ ts }, at) => x(ts) - x(intervals[at].ts));
  const least = Math.max(Math.min(LONE_BAR, ...room), LEAST_BAR);
  const frame = { left, right, bar: (interval) => across(interval.ts, endOf(interval), least) };
  const delayed = intervals.filter(({ median }) => median != null);
  const lossTop = PLOT.top + (delayed.length ? PLOT.delay + PLOT.gap : 0);
  const bottom = lossTop + (intervals.some(worstOf) ? PLOT.loss : -PLOT.gap / 3);
  const shaded = incidents
    .filter(({ began, ended }) => began != null && began < until && (ended ?? until) > since)
    .filter((incident) => !wasMeasuredIn(incident, intervals))
    .map(({ began, ended }) => shape("rect", { class: "during", ...across(began, ended ?? until), y: PLOT.top, height: Math.max(bottom - PLOT.top, 0) }));
  const times = timeTicks(since, until, (right - left) / TICK_ROOM).map(([ts, text]) => [
    shape("line", { x1: x(ts), x2: x(ts), y1: PLOT.top, y2: bottom + 4 }),
    shape("text", { class: "time", x: Math.min(x(ts), width - 3.4 * text.length), y: bottom + 16 }, text),
  ]);
  return shape(
    "svg",
    { width, height: bottom + PLOT.bottom, tabindex: 0, role: "img", "aria-label": "Delay and loss. The arrow keys read each interval." },
    shape("g", {}, shaded, times),
    shape("g", { class: "delay" }, delayed.length > 0 && delayPanel(delayed, frame, unit)),
    shape("g", { class: "loss" }, lossPanel(intervals, frame, lossTop)),
    shape("rect", { class: "cursor", y: PLOT.top, height: Math.max(bottom - PLOT.top, 0) }),
  );
}

// The lines and numbers of an axis, and where a value lies on it.
function panel({ left, right }, title, ticks, top, height) {
  const y = linear(ticks[0][0], ticks.at(-1)[0], top + height, top);
  const grid = ticks.map(([value, text]) => [
    shape("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
    shape("text", { class: "tick", x: left - 5, y: y(value) + 4 }, text),
  ]);
  return [y, [shape("text", { x: left, y: top - 6 }, title), grid]];
}

function delayPanel(intervals, frame, unit) {
  const [lowOf, highOf] = [(each) => each.low ?? each.median, (each) => each.high ?? each.median];
  const ticks = valueTicks(Math.min(0, ...intervals.map(lowOf)), Math.max(0, ...intervals.map(highOf)), 5);
  const [y, axis] = panel(frame, unit ? `delay, ${unit}` : "value", ticks, PLOT.top, PLOT.delay);
  const smoke = intervals.map((each) =>
    shape("rect", { class: "smoke", ...frame.bar(each), y: y(highOf(each)), height: Math.max(y(lowOf(each)) - y(highOf(each)), 0) }),
  );
  const medians = intervals.map((each) =>
    shape("rect", { class: `median ${lossClass(each.loss)}`, ...frame.bar(each), y: y(each.median) - 1.5, height: 3 }),
  );
  return [axis, smoke, medians];
}

function lossPanel(intervals, frame, top) {
  const lossy = intervals.filter(worstOf);
  if (!lossy.length) {
    const text = intervals.some(({ loss }) => loss != null) ? "no loss" : "loss not known";
    return shape("text", { x: frame.left, y: top - 10 }, text);
  }
  const ticks = valueTicks(0, 100 * Math.max(...lossy.map(worstOf)), 2).map(([value, text]) => [value / 100, `${text}%`]);
  const [y, axis] = panel(frame, "loss", ticks, top, PLOT.loss);
  const bar = (interval, share, kind) => {
    const height = Math.max(y(0) - y(share), 1);
    return share > 0 && shape("rect", { class: `${kind} ${lossClass(share)}`, ...frame.bar(interval), y: y(0) - height, height });
  };
  return [axis, lossy.map((each) => [bar(each, each.worst_loss, "worst"), bar(each, each.loss, "lost")])];
}

function chartLegend(intervals) {
  const entry = (className, text) => element("span", { className }, text);
  return element(
    "p",
    { className: "keys" },
    intervals.some(({ median }) => median != null) && [entry("smoke", "lowest to highest"), entry("no-loss", "median")],
    intervals.some(worstOf) && [entry("some-loss", "with loss"), entry("much-loss", "20% or more"), entry("worst much-loss", "worst minute")],
  );
}
