"use strict";
// Names reach the page only as text nodes, or through `plotText`.

const $ = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const themed = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const badge = (mark) => element("span", { className: `mark ${mark}` }, mark);
const count = (number) => number.toLocaleString("en-US");
const utc = (ts) => new Date(ts * 1000).toISOString().slice(0, 19).replace("T", " ");
const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);

// Plotly reads a little HTML in its labels.
const plotText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function figure(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size < 1e-12) return "0"; // what the algebra leaves of a zero
  if (size < 0.01) return value.toPrecision(2);
  if (size >= 1e5) return count(Math.round(value));
  return value.toFixed(size < 1 ? 3 : 2);
}

const signed = (value) => (value >= 1e-12 ? "+" : "") + figure(value);

const EXPLANATIONS = {
  alerting: "An open alert names this link.",
  undetermined: "The paths measured so far do not fix this link, so no figure is shown.",
  together: "The paths fix only the sum of these links, so the figures are for all of them as one.",
  unmeasured: "No probe over this link has been answered.",
  stale: "Not measured lately; the figures are of the past.",
  negative:
    "A later hop answered sooner than the one before (a slow router or another way back), " +
    "or noise outweighs a very short link.",
};

// The page's rows: each group in place of its links, marked, and with undetermined figures removed.
// `links` names a row's members, and `index` is its place in a report's history.
function presentable(view) {
  const faults = view.snapshot.alerts.filter((alert) => alert.kind !== "silence");
  const alerting = new Set(faults.flatMap((alert) => alert.links));
  const endsOf = new Map(view.snapshot.links.map((link, index) => [link.link, view.ends[index]]));
  const grouped = new Set(view.groups.flatMap((group) => group.links));
  const rows = [...view.snapshot.links, ...view.groups].map((link, index) => {
    const links = link.links ?? [link.link];
    const known = link.identifiable;
    const applies = {
      alerting: links.some((name) => alerting.has(name)),
      together: links.length > 1,
      unmeasured: !link.samples,
      undetermined: link.samples > 0 && !known,
      stale: link.stale,
      negative: known && link.mean < -1.96 * (link.stderr ?? 0),
    };
    const marks = Object.keys(applies).filter((mark) => applies[mark]);
    const [mean, median, current] = known ? [link.mean, link.median, link.current] : [null, null, null];
    const normal = link.normal ?? median;
    const change = current == null || normal == null ? null : current - normal;
    const edges = links.map((name) => endsOf.get(name)).filter(Boolean);
    return { ...link, links, index, marks, mean, median, current, change, edges };
  });
  return rows.filter((row) => !grouped.has(row.link));
}

function describeAlert(alert) {
  const names = (alert.kind === "silence" || !alert.links.length ? (alert.paths ?? []) : alert.links).join(", ");
  if (alert.kind === "silence") return `silence: ${names || "the whole input"}`;
  const size = alert.kind === "loss" ? `+${percent(alert.change)}` : `${signed(alert.change)} ms`;
  return `${alert.kind} ${size}: ${names}`;
}
