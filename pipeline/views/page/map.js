
const WIDTH_PER_NODE = 22; // with less, the whole network is too crowded to read
const LETTER_WIDTH = 6.6;
const LONGEST_LABEL = 17;
const SEEN_FROM = /^([\da-f.:]+)@.*/; // a private address is named with its source, which the map shows

function drawMap({ graph, view, unit }, selected) {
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
      shape("title", {}, `${link.link}: ${figure(link.current)} ${unit}, normally ${figure(link.normal)}`),
      shape("path", { d, class: "halo" }),
      shape("path", { d, class: `edge ${link.trouble}` }),
    );
  });
  const dots = [...places].map(([node, [cx, cy]]) => {
    const goesOn = graph.around.get(node).some((edge) => !places.has(otherEnd(edge, node)));
    return shape("circle", { cx, cy, r: 4.5, class: goesOn ? "more" : "" }, shape("title", {}, `${node} ${labelOf(view, node)}`));
  });
  const labels = labelsFor(places, [middle.from, middle.to], width);
  fill("map", shape("svg", { width, height }, lines.reverse(), dots, labels));
  const left = graph.edges.length - edges.length;
  fill(
    "map-note",
    graph.traced && "Each row is one hop further from the source. ",
    left > 0 && `${plural(left, "more link")} not drawn. A filled dot leads to some; choose a link to move there.`,
  );
}

// Each name goes above its node, or else below it. Where neither is free, it is left to the tooltip.
function labelsFor(places, first, width) {
  const boxes = [];
  return [...new Set([...first, ...places.keys()])].map((node) => {
    const letters = [...plain(node.replace(SEEN_FROM, "$1"))];
    const cut = [...letters.slice(0, 8), "…", ...letters.slice(-8)];
    const shown = letters.length > LONGEST_LABEL ? cut : letters;
    const half = (shown.length * LETTER_WIDTH) / 2;
    const [across, down] = places.get(node);
    const x = Math.min(Math.max(across, half), width - half);
    const free = (y) => boxes.every((box) => Math.abs(box.y - y) > 14 || Math.abs(box.x - x) > box.half + half);
    const y = [down - 9, down + 18].find(free);
    if (y == null) return null;
    boxes.push({ x, y, half });
    return shape("text", { x, y }, shown.join(""));
  });
}
