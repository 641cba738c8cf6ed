
// How names, figures and times are written.

// Isolated, so that a name written right to left does not swap places with the figures beside it.
const nameOf = (name) => element("bdi", { dir: "ltr" }, name);
const someOf = (items, show, joint, most = 4) => [
  ...items.slice(0, most).flatMap((item, at) => [at ? joint : "", show(item)]),
  items.length > most && ` and ${count(items.length - most)} more`,
];
const namesOf = (names, joint, most) => someOf(names, nameOf, joint, most);

// The server words each place. One that has no words is known by its links' names.
const placeName = ({ words, links }) =>
  element("span", {}, words.length ? namesOf(words, " ") : namesOf(links, ", "));
const aside = (...children) => element("small", { className: "aside" }, "(", ...children, ")");
const placeText = (places) => places.map(({ words, links }) => (words.length ? words : links).join(" ")).join(" + ");
const rowText = ({ link, places }) => (places.length ? `${placeText(places)} (${link})` : link);

// A row's place, if it has one, and then its name.
const rowName = (row, name = nameOf(row.link)) =>
  element("span", {}, ...(row.places.length ? [someOf(row.places, placeName, " + "), " ", aside(name)] : [name]));

const badge = (mark) => element("span", { className: `mark ${mark}` }, mark);
const note = (...children) => element("p", {}, ...children);
const naturally = new Intl.Collator("en", { numeric: true }).compare;
const count = (number) => number.toLocaleString("en-US");
const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);

function figure(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size < 1e-12) return "0"; // what the algebra leaves of a zero
  if (size < 0.01) return value.toPrecision(2);
  if (size >= 1e5) return count(Math.round(value));
  return value.toFixed(size < 1 ? 3 : 2);
}

// A change has the decimals of the level that changed, since any more would be noise.
function signed(change, { current }) {
  const decimals = figure(current).match(/\.(\d+)$/)?.[1].length;
  if (change == null || !decimals) return (change >= 1e-12 ? "+" : "") + figure(change);
  const rounded = Number(change.toFixed(decimals));
  return (rounded > 0 ? "+" : "") + rounded.toFixed(decimals);
}

const levelHeadings = (unit) => [`Normal ${unit}`, `Now ${unit}`, "Loss now"];
const nowOf = ({ down, current }) => (down ? "down" : figure(current));

// Times are the browser's, and a zone's name follows the date, as summer time changes it.
const ZONE = new Intl.DateTimeFormat(undefined, { timeZoneName: "short" });
const zoneAt = (ts) => ZONE.formatToParts(1000 * ts).find(({ type }) => type === "timeZoneName").value;
const offsetAt = (ts) => -60 * new Date(1000 * ts).getTimezoneOffset();
const wallClock = (ts) => new Date(1000 * (ts + offsetAt(ts))).toISOString().slice(0, 19).replace("T", " ");
const timeOf = (ts) => `${wallClock(ts)} ${zoneAt(ts)}`;

function spanOf(since, until) {
  const [first, last] = [timeOf(since), timeOf(until)];
  const start = zoneAt(since) === zoneAt(until) ? wallClock(since) : first;
  return `${start} to ${first.slice(0, 10) === last.slice(0, 10) ? last.slice(11) : last}`;
}

function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${Math.round(seconds / 86400)} days`;
}

// The usual level in grey, and any rise above it in the colour of the trouble.
function levelBar(normal, now, scale, trouble) {
  const part = (size, className) => {
    const made = element("i", { className });
    made.style.width = `${(100 * Math.max(size, 0)) / (scale || 1)}%`;
    return made;
  };
  const usual = Math.max(Math.min(normal ?? now ?? 0, now ?? 0), 0);
  return element("div", { className: "bar" }, part(usual, "usual"), part((now ?? 0) - usual, trouble));
}

function smallTable(headings, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", { className: "levels" }, line("th", headings), ...rows.map((cells) => line("td", cells)));
}
