
// Round numbers and round local times for a chart's axes. A tick is [value, text].

// The ticks enclose `low` and `high`, and have as many decimals as tell them apart.
function valueTicks(low, high, most) {
  const least = (high - low || Math.abs(high) || 1) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((times) => times * power >= least * (1 - 1e-9));
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 20);
  const first = Math.floor(low / step + 1e-9);
  const last = Math.max(Math.ceil(high / step - 1e-9), first + 1);
  const text = (value) => (step >= 1e4 ? value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 }) : value.toFixed(decimals));
  return Array.from({ length: last - first + 1 }, (_, at) => [(first + at) * step, text((first + at) * step)]);
}

const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, ...[1, 2, 3, 6, 12, 24, 48, 96, 168, 336].map((hours) => hours * HOUR)];
const dateText = (ts, parts) => new Date(1000 * ts).toLocaleDateString("en-US", { month: "short", ...parts });

function timeTicks(since, until, most) {
  const least = (until - since) / most;
  const step = CLOCK_STEPS.find((seconds) => seconds >= least);
  if (!step) return monthTicks(since, until, Math.ceil(least / (30 * DAY)));
  const ticks = [];
  for (let wall = Math.ceil((since + offsetAt(since)) / step) * step; ; wall += step) {
    const ts = wall - offsetAt(wall - offsetAt(wall));
    if (ts > until) return ticks;
    if (ts >= since) ticks.push([ts, wall % DAY ? wallClock(ts).slice(11, step < 60 ? 19 : 16) : dateText(ts, { day: "numeric" })]);
  }
}

function monthTicks(since, until, months) {
  const [start, ticks] = [new Date(1000 * since), []];
  for (let month = start.getMonth() + 1; ; month += months) {
    const ts = new Date(start.getFullYear(), month) / 1000;
    if (ts > until) return ticks;
    ticks.push([ts, dateText(ts, { year: "numeric" })]);
  }
}
