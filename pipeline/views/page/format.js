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
  if (Math.abs(value) >= 1e5) return count(Math.round(value));
  return value.toFixed(Math.abs(value) < 1 ? 3 : 2);
}

const signed = (value) => (value > 0 ? "+" : "") + figure(value);

const EXPLANATIONS = {
  alerting: "An open alert names this link.",
  undetermined: "The paths measured so far do not fix this link, so no figure is shown.",
  unmeasured: "No probe over this link has been answered.",
  stale: "Not measured lately; the mean is of the past.",
  negative:
    "A later hop answered sooner than the one before (a slow router or another way back), " +
    "or noise outweighs a very short link.",
};

// The snapshot's links as the page shows them: marked, and with undetermined figures removed.
function presentable(view) {
  const faults = view.snapshot.alerts.filter((alert) => alert.kind !== "silence");
  const alerting = new Set(faults.flatMap((alert) => alert.links));
  return view.snapshot.links.map((link, index) => {
    const known = link.identifiable;
    const applies = {
      alerting: alerting.has(link.link),
      unmeasured: !link.samples,
      undetermined: link.samples > 0 && !known,
      stale: link.stale,
      negative: known && link.mean < 0,
    };
    const marks = Object.keys(applies).filter((mark) => applies[mark]);
    const [mean, current] = known ? [link.mean, link.current] : [null, null];
    const change = current == null ? null : current - mean;
    return { ...link, index, marks, mean, current, change, ends: view.ends[index] };
  });
}

function describeAlert(alert) {
  const names = (alert.paths ?? alert.links).join(", ");
  if (alert.kind === "silence") return `silence: ${names || "the whole input"}`;
  const size = alert.kind === "loss" ? `+${percent(alert.change)}` : `${signed(alert.change)} ms`;
  return `${alert.kind} ${size}: ${names}`;
}
