"use strict";
// Makes elements, and changes the page in place. Names reach it only as text, by way of `plain`.

const $ = (id) => document.getElementById(id);

// Control characters and direction marks are spelt out, so that a name cannot reorder its line.
const plain = (text) =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (mark) => `\\u${mark.codePointAt(0).toString(16).padStart(4, "0")}`);

const nodesOf = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : new Text(plain(`${child}`))));

// A `key` says which of its siblings an element is, from one drawing to the next.
function element(tag, { key, ...properties } = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  if (key != null) made.dataset.key = key;
  made.append(...nodesOf(children));
  return made;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...nodesOf(children));
  return made;
}

// Asking for the selection lays the page out, so it is done only while there is one.
let hasSelection = false;
document.onselectionchange = () => (hasSelection = !getSelection().isCollapsed);

// What is already there stays, and so do the focus and the selected text.
function fill(id, ...children) {
  const [focused, selection] = [document.activeElement, getSelection()];
  const { anchorNode, anchorOffset, focusNode, focusOffset } = hasSelection ? selection : {};
  const selected = hasSelection && ($(id).contains(anchorNode) || $(id).contains(focusNode));
  patchChildren($(id), nodesOf(children));
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
  if (selected && anchorNode.isConnected && focusNode.isConnected) {
    const within = (node, offset) => [node, Math.min(offset, node.length ?? node.childNodes.length)];
    selection.setBaseAndExtent(...within(anchorNode, anchorOffset), ...within(focusNode, focusOffset));
  }
}

function patchChildren(parent, wanted) {
  const kindOf = (node) => `${node.nodeName} ${node.dataset?.key}`;
  const spare = Map.groupBy(parent.childNodes, kindOf);
  const nodes = wanted.map((node) => patched(spare.get(kindOf(node))?.shift(), node));
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

const USERS_OWN = ["open", "tabindex"]; // attributes that a drawing leaves as they are

function patched(old, wanted) {
  if (!old || old.isEqualNode(wanted)) return old ?? wanted;
  if (old instanceof Text) return Object.assign(old, { data: wanted.data });
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name) && !USERS_OWN.includes(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patchChildren(old, [...wanted.childNodes]);
  return old;
}

// Nothing may move between a press and its release, or the click is lost.
const LONGEST_PRESS_MS = 5000;
let released = Promise.resolve();
addEventListener("pointerdown", () => {
  released = new Promise((resolve) => {
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => setTimeout(resolve, 50), { once: true });
    setTimeout(resolve, LONGEST_PRESS_MS);
  });
});
