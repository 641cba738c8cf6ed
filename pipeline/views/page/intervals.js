
// History: from the server, or from what a report holds (pipeline/history/packing.py).

const INTERVAL_COLUMNS = ["minute", "minutes", "low", "median", "high", "loss", "worst_loss", "probes"];
const INTERVAL_MINUTES = [1, 5, 10, 30, 60, 120, 360, 720, 1440];

const givenOnly = (query) => Object.fromEntries(Object.entries(query).filter(([, value]) => value != null));

// An array of {ts, seconds, low, median, high, loss, worst_loss}, oldest first. Empty if none is kept.
async function fetchIntervals({ link, path, since, until, points }) {
  if (!report) {
    return ask("api/history", givenOnly({ network: state.network, link, path, since, until, points })).catch((error) => {
      if (error.cause === 404) return [];
      throw error;
    });
  }
  const packed = new Map(link == null ? report.history?.paths : report.history?.links).get(link ?? path);
  const wanted = (packed ? await unpackIntervals(packed) : []).filter(
    ({ ts, seconds }) => ts + seconds > (since ?? -Infinity) && ts < (until ?? Infinity),
  );
  let merged = wanted;
  for (let step = 0, minutes; merged.length > (points ?? 1000) && step < 30; step++) {
    minutes = INTERVAL_MINUTES[step] ?? 2 * minutes;
    merged = mergeIntervals(wanted, 60 * minutes);
  }
  return merged.map(({ probes, ...interval }) => interval);
}

async function unpackIntervals(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = 4 * INTERVAL_COLUMNS.length;
  const length = planes.length / size;
  const view = new DataView(planes.map((_, at) => planes[(at % size) * length + Math.floor(at / size)]).buffer);
  let minute = 0;
  return Array.from({ length }, (_, row) => {
    minute += view.getInt32(row * size, true);
    const interval = { ts: 60 * minute, seconds: 60 * view.getInt32(row * size + 4, true) };
    INTERVAL_COLUMNS.slice(2).forEach((name, at) => {
      const value = view.getFloat32(row * size + 8 + 4 * at, true);
      interval[name] = Number.isFinite(value) ? Number(value.toPrecision(4)) : null;
    });
    return interval;
  });
}

// The same rule as in pipeline/history/intervals.py.
function mergeIntervals(intervals, width) {
  const runs = [];
  for (const interval of intervals) {
    const seconds = Math.max(interval.seconds, width);
    const ts = Math.floor(interval.ts / seconds) * seconds;
    if (runs.at(-1)?.ts !== ts) runs.push({ ts, seconds, parts: [] });
    runs.at(-1).parts.push(interval);
  }
  return runs.map(({ ts, seconds, parts }) => {
    const having = (name) => parts.filter((part) => part[name] != null);
    const extreme = (name, pick) => having(name).reduce((best, part) => pick(best ?? part[name], part[name]), null);
    const total = (some, weight) => some.reduce((sum, part) => sum + weight(part), 0);
    const probes = (part) => part.probes;
    const timed = having("median").sort((a, b) => a.median - b.median);
    let half = total(timed, probes) / 2;
    const counted = having("loss");
    return {
      ts, seconds,
      low: extreme("low", Math.min),
      median: timed.find((part) => (half -= part.probes) <= 0)?.median ?? null,
      high: extreme("high", Math.max),
      loss: counted.length ? total(counted, (part) => part.loss * part.probes) / total(counted, probes) : null,
      worst_loss: extreme("worst_loss", Math.max),
    };
  });
}
