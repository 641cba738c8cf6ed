
const WIDTH_PER_NODE = 22; // with less, the whole network is too crowded to read
const LETTER_WIDTH = 6.6;
const LONGEST_LABEL = 17;
const SEEN_FROM = /^([\da-f.:]+)@.*/; // a private address is named with its source, which the map shows

function drawMap({ graph, links, view, unit }, selected) {
  $("map-card").hidden = !graph.edges.length;
  if (!graph.edges.length) return;
  const width = $("map").clientWidth;
  const middle = graph.edges.find((edge) => edge.link === selected.link) ?? graph.edges[0];
  const whole = !graph.traced && view.places.length > 0 && view.places.length * WIDTH_PER_NODE <= width;
  const { height, places, inRows } = whole ? wholeNetwork(view.places, width) : outwards(graph, middle, width);
  const edges = graph.edges.filter(({ from, to }) => places.has(from) && places.has(to));

  const lines = edges.map(({ link, from, to }) => {
    const [[x1, y1], [x2, y2]] = [places.get(from), places.get(to)];
    // A line that would pass through other nodes bends around them.
    const sag = inRows && y1 === y2 ? 26 : 0;
    const swerve = inRows && x1 === x2 && Math.abs(y1 - y2) > ROW_HEIGHT ? 70 : 0;
    const d = `M${x1},${y1} Q${(x1 + x2) / 2 - swerve},${(y1 + y2) / 2 + sag} ${x2},${y2}`;
    return shape(
      "a",
      { href: address({ link: link.link }), class: link === selected.link ? "chosen" : "" },
      shape("title", {}, `${link.link}: moving average ${figure(link.current)} ${unit}, normally ${figure(link.normal)}`),
      shape("path", { d, class: "halo" }),
      shape("path", { d, class: `edge ${link.trouble}` }),
    );
  });
  const dots = [...places].map(([node, [cx, cy]]) => {
    const goesOn = graph.around.get(node).some((edge) => !places.has(otherEnd(edge, node)));
    return shape("circle", { cx, cy, r: 4.5, class: goesOn ? "more" : "" }, shape("title", {}, `${node} ${labelOf(view, node)}`));
  });
  const domain = sharedDomain([...places.keys()]);
  const labels = labelsFor(places, [middle.from, middle.to], width, domain);
  fill("map", shape("svg", { width, height }, lines.reverse(), dots, labels));
  const left = graph.edges.length - edges.length;
  const endless = links.filter((link) => !link.edges.length).length;
  fill(
    "map-note",
    graph.traced && "Each row is one hop further from the source. ",
    left > 0 && `${plural(left, "more link")} not drawn. A filled dot leads to some; choose a link to move there. `,
    endless > 0 && `${plural(endless, "link")} cannot be drawn: neither a name such as a>b nor a topology gives the two ends. `,
    domain && ["Names are shown without ", nameOf(domain), "."],
  );
}

// The longest ending, such as .example.net, that most of the names too long to show have in common.
function sharedDomain(nodes) {
  const long = nodes.filter((node) => node.length > LONGEST_LABEL && !SEEN_FROM.test(node));
  const endings = long.flatMap((node) => [...node.matchAll(/(?<=.)\.(?=\p{L})/gu)].map(({ index }) => node.slice(index)));
  const shared = [...new Set(endings)].filter((ending) => {
    const names = long.filter((node) => node.endsWith(ending)).map((node) => node.slice(0, -ending.length));
    return names.length > Math.max(long.length / 2, 1) && !names.some((name) => nodes.includes(name));
  });
  return shared.sort((a, b) => b.length - a.length)[0] ?? "";
}

// Each name goes above its node, or else below it. Where neither is free, it is left to the tooltip.
function labelsFor(places, first, width, domain) {
  const boxes = [];
  return [...new Set([...first, ...places.keys()])].map((node) => {
    const name = domain && node.endsWith(domain) ? node.slice(0, -domain.length) : node.replace(SEEN_FROM, "$1");
    const letters = [...name].map(plain); // an escape stays or goes whole
    const cut = [...letters.slice(0, 8), "…", ...letters.slice(-8)];
    const shown = (letters.length > LONGEST_LABEL ? cut : letters).join("");
    const half = (shown.length * LETTER_WIDTH) / 2;
    const [across, down] = places.get(node);
    const x = Math.min(Math.max(across, half), width - half);
    const free = (y) => boxes.every((box) => Math.abs(box.y - y) > 14 || Math.abs(box.x - x) > box.half + half);
    const y = [down - 9, down + 18].find(free);
    if (y == null) return null;
    boxes.push({ x, y, half });
    const backing = shape("rect", { x: x - half, y: y - 10, width: 2 * half, height: 13, rx: 3 });
    return shape("g", {}, backing, shape("text", { x, y }, shown));
  });
}
