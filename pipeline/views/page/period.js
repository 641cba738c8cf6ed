
// The time that the charts show. A period that is `fitted` shrinks to what was measured in it.

const [HOUR, DAY] = [3600, 86400];
const RANGES = new Map(Object.entries({ hour: HOUR, "6h": 6 * HOUR, day: DAY, week: 7 * DAY, month: 30 * DAY, year: 365 * DAY }));
const LEAST_MARGIN = 600; // seconds before and after an incident
const LEAST_ZOOM = 120; // the shortest interval is a minute
const LATEST_TIME = 1e11; // a date after this has no four-digit year

// `row` is the link or path that is drawn.
function periodOf(asked, incident, row, now) {
  const [since, until] = ["since", "until"].map((key) => parseFloat(asked.get(key)));
  if (0 <= since && since < until && until < LATEST_TIME) return { since, until };
  const range = asked.get("range");
  if (RANGES.has(range)) return { range, since: now - RANGES.get(range), until: now };
  const whole = { range: "all", fitted: true };
  if (range === "all") return whole;
  const last = (row.stale && row.last_seen) || now;
  if (incident?.began != null) {
    const ended = incident.ended ?? now;
    const margin = Math.max(ended - incident.began, LEAST_MARGIN);
    const own = { range: "incident", since: incident.began - margin, until: Math.min(ended + margin, now), fitted: true };
    if (own.since < Math.min(last, own.until) && !(row.first_seen > own.until)) return { ...own, silent: incident.kind === "silence" };
  }
  return report ? whole : { since: last - 6 * HOUR, until: last, fitted: true };
}

// The time on the axis. A silence is shown beside what came before it, at no more than equal length.
function axisOf(period, intervals, now) {
  if (!period.fitted || !intervals.length) return period;
  const [since, end] = [intervals[0].ts, endOf(intervals.at(-1))];
  const until = period.silent ? Math.min(period.until, 2 * end - since) : end;
  return { since, until: now > intervals.at(-1).ts ? Math.min(until, now) : end };
}

function zoomTo(since, until) {
  const short = Math.max(LEAST_ZOOM - (until - since), 0) / 2;
  return { since: Math.max(Math.floor(since - short), 0), until: Math.ceil(until + short) };
}

// `shown` is the time on the axis.
function periodChoices({ range }, shown, incident, now) {
  const choice = (key, text, to, more) => Object.assign(anchor(to, text), more, { ariaCurrent: key === range });
  const ranges = [...RANGES.keys(), "all"].map((key) => choice(key, key === "6h" ? "6 h" : key, { range: key }));
  const span = shown.until - shown.since;
  const move = (text, title, before, after) => {
    const past = Math.max(shown.until + after * span - Math.max(now, shown.until), 0);
    const to = zoomTo(shown.since + before * span - past, shown.until + after * span - past);
    return choice(title, text, to, { title, ariaLabel: title });
  };
  const moves = span > 0 && [
    move("‹", "Earlier", -0.5, -0.5),
    move("›", "Later", 0.5, 0.5),
    move("−", "Zoom out", -0.5, 0.5),
    move("+", "Zoom in", 0.25, -0.25),
  ];
  const own = incident?.began != null && choice("incident", "incident", NO_PERIOD);
  return element("nav", { className: "periods", ariaLabel: "Time" }, own, ranges, element("span", {}, moves));
}
