
const LETTER_WIDTH = 6.6;
const LONGEST_LABEL = 17;
const PARALLEL_GAP = 22;
const WIDE_TIER = 12; // with more nodes in a tier, the map takes the page's whole width
const MOST_WITH_PORTS = 2; // more cables than this would bury the map in their ports' names

function drawMap({ graph, links, view, unit, deviceOf }, { link, incident }) {
  $("map-card").hidden = !graph.edges.length;
  if (!graph.edges.length) return;
  $("map-card").classList.toggle("wide", !graph.traced && view.tiers.some((nodes) => nodes.length > WIDE_TIER));
  const named = new Set(incident?.kind === "silence" ? [] : incident?.links);
  const blamed = new Set(graph.edges.filter((edge) => edge.ways.some((way) => named.has(way.name))));
  const middle = graph.edges.find((edge) => carries(edge, link)) ?? graph.edges[0];
  const atFault = devicesOf(incident, deviceOf);
  const wanted = [...atFault, ...[...blamed].flatMap(({ from, to }) => [from, to])].filter((node) => graph.around.has(node));
  const layout = layoutOf(graph, view, middle, wanted, $("map").clientWidth);
  const { width, height, places } = layout;
  const edges = graph.edges.filter(({ from, to }) => places.has(from) && places.has(to));
  const curves = curvesOf(edges, layout);

  const lines = edges.map((edge) => {
    const rows = [...new Set(edge.ways.map((way) => way.link))];
    const next = rows[(rows.indexOf(link) + 1) % rows.length]; // choosing it again gives the other direction
    const told = (row) => `${rowText(row)}: now ${nowOf(row)}, normally ${figure(row.normal)} ${unit}`;
    const { d } = curves.get(edge);
    const marks = [rows.includes(link) && "chosen", blamed.has(edge) && "blamed"].filter(Boolean);
    return shape(
      "a",
      { href: choosing({ link: next.link }), "data-key": edge.cable, "aria-current": rows.includes(link), class: marks.join(" ") },
      shape("title", {}, rows.map(told).join("; ")),
      shape("path", { d, class: "halo" }),
      shape("path", { d, class: `edge ${edge.link.trouble}${edge.kind === "stretch" ? " stretch" : ""}` }),
      blamed.has(edge) && arrowOf(edge, incident, named, curves.get(edge)),
    );
  });
  const failing = new Set(view.snapshot.alerts.map((alert) => alert.device));
  const dots = [...places].map(([node, [cx, cy]]) => {
    const marks = {
      more: graph.around.get(node).some((edge) => !places.has(otherEnd(edge, node))),
      nameless: !isNamed(node),
      alerting: failing.has(node),
      blamed: atFault.includes(node),
    };
    const r = marks.alerting || marks.blamed ? 7.5 : deviceOf.get(node)?.host ? 3.5 : 5.5;
    const className = Object.keys(marks).filter((mark) => marks[mark]).join(" ");
    return shape("circle", { cx, cy, r, class: className }, shape("title", {}, aboutNode(view, node, deviceOf.get(node))));
  });
  const domain = sharedDomain([...places.keys()].filter(isNamed));
  const [label, short] = [labeller(width), new Map(view.short)];
  const names = [...new Set([middle.from, middle.to, ...wanted, ...places.keys()])].filter(isNamed).map((node) => {
    const [x, y] = places.get(node);
    const name = short.get(node) ?? (domain && node.endsWith(domain) ? node.slice(0, -domain.length) : node);
    return label(name, labelOffsets(layout, y).map((offset) => [x, y + offset]), "name");
  });
  const ports = (blamed.size && blamed.size <= MOST_WITH_PORTS ? [...blamed] : [middle]).flatMap((edge) =>
    [[edge.from, [0.24, 0.36]], [edge.to, [0.76, 0.64]]].map(([node, shares]) => {
      const [port, spots] = [portAt(edge, node), shares.map(curves.get(edge).at)];
      return port && label(port, spots.map(([x, y]) => [x, y + 4]), "port");
    }),
  );
  fill("map", shape("svg", { width, height }, lines.reverse(), dots, names, ports));
  const left = graph.edges.length - edges.length;
  const endless = links.filter((row) => !row.ways.length && !row.marks.includes("extra")).length;
  fill(
    "map-note",
    graph.traced && "Each row is one hop further from the source. ",
    edges.some((edge) => edge.kind === "stretch") && "A dashed line is a stretch that may hide routers. ",
    [...places.keys()].some((node) => !isNamed(node)) && "A dot with a broken rim stands for devices that the traces do not show. ",
    left > 0 && `${plural(left, "more cable")} not drawn. A filled dot leads to some; choose a link to move there. `,
    endless > 0 && `${plural(endless, "link")} cannot be drawn, as the two ends are not known. `,
    domain && ["Names are shown without ", nameOf(domain), "."],
  );
}

// The device that an incident names, or those that have the label of its scope.
function devicesOf(incident, deviceOf) {
  if (incident?.device) return [incident.device];
  const isIn = ({ labels }) => Object.entries(labels).some(([label, value]) => incident.sides.includes(`${label} ${value}`));
  return incident?.scope ? [...deviceOf.values()].filter(isIn).map(({ name }) => name) : [];
}

const isNamed = (node) => typeof node === "string";
const portAt = ({ ways }, node) => ways.map((way) => (way.from === node ? way.from_port : way.to_port)).find(Boolean);

function aboutNode(view, node, device) {
  if (!isNamed(node)) return "not known";
  const labels = Object.entries(device?.labels ?? {}).map(([label, value]) => `${label} ${value}`);
  const addresses = (device?.addresses ?? []).filter((each) => each !== node).slice(0, 8);
  return [node, labelOf(view, node), ...labels, ...addresses].filter(Boolean).join(", ");
}

// Parallel cables bow apart, and a line that would pass through other nodes bends around them.
function curvesOf(edges, { places, inRows, tiered }) {
  const endsOf = ({ from, to }) => [places.get(from), places.get(to)].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const curves = new Map();
  for (const bundle of Map.groupBy(edges, (edge) => `${endsOf(edge)}`).values()) {
    const [[x1, y1], [x2, y2]] = endsOf(bundle[0]);
    const length = Math.hypot(x2 - x1, y2 - y1) || 1;
    const gap = Math.min(PARALLEL_GAP, length / bundle.length);
    const sag = inRows && y1 === y2 ? (tiered ? Math.min(length / 4, 70) : 26) : 0;
    const swerve = inRows && !tiered && x1 === x2 && length > ROW_HEIGHT ? 70 : 0;
    bundle.sort((a, b) => a.cable - b.cable).forEach((edge, at) => {
      const bow = (sag + swerve + gap * (at - (bundle.length - 1) / 2)) / length;
      const bend = [(x1 + x2) / 2 - bow * (y2 - y1), (y1 + y2) / 2 + bow * (x2 - x1)];
      const [start, end] = [places.get(edge.from), places.get(edge.to)];
      const point = (t) => [0, 1].map((axis) => (1 - t) ** 2 * start[axis] + 2 * t * (1 - t) * bend[axis] + t ** 2 * end[axis]);
      curves.set(edge, { d: `M${start} Q${bend} ${end}`, at: point });
    });
  }
  return curves;
}

// An arrowhead, where the incident is about one direction.
function arrowOf(edge, incident, named, curve) {
  const ways = edge.ways.filter((way) => named.has(way.name));
  const told = [edge.from, edge.to].find((node) => node === incident.from && otherEnd(edge, node) === incident.to);
  const start = told ?? (ways.length === 1 && isDirected(ways[0]) ? ways[0].from : null);
  if (start == null) return null;
  const [[x, y], [aheadX, aheadY]] = [curve.at(0.5), curve.at(start === edge.from ? 0.51 : 0.49)];
  const degrees = (Math.atan2(aheadY - y, aheadX - x) * 180) / Math.PI;
  return shape("polygon", { points: "9,0 -7,7 -7,-7", class: edge.link.trouble, transform: `translate(${x},${y}) rotate(${degrees})` });
}

// The longest ending, such as .example.net, that most of the names too long to show have in common.
function sharedDomain(nodes) {
  const long = nodes.filter((node) => node.length > LONGEST_LABEL);
  const endings = long.flatMap((node) => [...node.matchAll(/(?<=.)\.(?=\p{L})/gu)].map(({ index }) => node.slice(index)));
  const shared = [...new Set(endings)].filter((ending) => {
    const names = long.filter((node) => node.endsWith(ending)).map((node) => node.slice(0, -ending.length));
    return names.length > Math.max(long.length / 2, 1) && !names.some((name) => nodes.includes(name));
  });
  return shared.sort((a, b) => b.length - a.length)[0] ?? "";
}

// Where a node's name may go, the best first. Above the top tier and below the lowest, no cable runs.
function labelOffsets({ tiered, places }, y) {
  const [above, below] = [[-11, -25, -39], [19, 33, 47]];
  if (!tiered) return [above[0], below[0]];
  const levels = [...places.values()].map((place) => place[1]);
  if (levels.every((level) => level <= y)) return below;
  return levels.every((level) => level >= y) ? above : [below[0], above[0], below[1], above[1]];
}

// Gives a function that writes a text at the first free spot. With none free, it is left to the tooltip.
function labeller(width) {
  const boxes = [];
  return (text, spots, className) => {
    const letters = [...text].map(plain); // an escape stays or goes whole
    const cut = [...letters.slice(0, 8), "…", ...letters.slice(-8)];
    const shown = (letters.length > LONGEST_LABEL ? cut : letters).join("");
    const half = (shown.length * LETTER_WIDTH) / 2 + 1;
    const isFree = ([x, y]) => boxes.every((box) => Math.abs(box.y - y) >= 14 || Math.abs(box.x - x) > box.half + half);
    const [x, y] = spots.map(([x, y]) => [Math.min(Math.max(x, half), width - half), y]).find(isFree) ?? [];
    if (y == null) return null;
    boxes.push({ x, y, half });
    const backing = shape("rect", { x: x - half, y: y - 10, width: 2 * half, height: 13, rx: 3 });
    return shape("g", { class: className }, backing, shape("text", { x, y }, shown));
  };
}
