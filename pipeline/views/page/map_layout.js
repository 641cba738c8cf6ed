
// Chooses which nodes the map shows, and where.

const ROW_HEIGHT = 44;
const COLUMN_WIDTH = 125;
const ROWS_EACH_WAY = { trace: 12, mesh: 3 };
const TIER = { height: 105, column: 38, leastRoom: 8 };
const WIDTH_PER_NODE = 16; // with less, a network that is spread out is too crowded to read

// A node is a device's name, or a number where the device is not known.
// An edge is a cable. Its `ways` are its links, and `link` is the row of the one in most trouble.
// `around` has each node's edges, the troubled and the busy first.
function graphOf(links, paths) {
  const ways = [...links].sort(mostWantedFirst).flatMap((link) => link.ways.map((way) => ({ ...way, link })));
  const edges = [...Map.groupBy(ways, (way) => way.cable).values()].map((ways) => ({ ...ways[0], ways }));
  const around = new Map();
  for (const edge of edges) {
    for (const node of [edge.from, edge.to]) {
      if (!around.has(node)) around.set(node, []);
      around.get(node).push(edge);
    }
  }
  // Traceroutes give links that lead away from a source, and seldom back.
  const oneWay = edges.filter((edge) => edge.ways.length === 1 && isDirected(edge));
  return { edges, around, traced: oneWay.length > edges.length / 2 && paths.every((path) => !path.out) };
}

const isDirected = ({ kind }) => kind !== "cable";
const otherEnd = (edge, node) => (edge.from === node ? edge.to : edge.from);
const carries = (edge, link) => edge.ways.some((way) => way.link === link);

// The `middle` edge and the `wanted` nodes are always shown.
function layoutOf(graph, { tiers, spread }, middle, wanted, width) {
  if (graph.traced) return outwards(graph, middle, wanted, width);
  if (tiers.length) return inTiers(graph, tiers, [middle.from, middle.to, ...wanted], width);
  const fits = spread.length > 0 && spread.length * WIDTH_PER_NODE <= width;
  return fits ? spreadOut(spread, width) : outwards(graph, middle, wanted, width);
}

// A tier that is too long keeps the nodes nearest to those wanted.
function inTiers({ around }, tiers, wanted, least) {
  const tierOf = new Map(tiers.flatMap((nodes, tier) => nodes.map((node) => [node, tier])));
  const room = tiers.map(() => Math.max(Math.floor(least / TIER.column), TIER.leastRoom));
  const shown = new Set(wanted);
  for (const node of shown) room[tierOf.get(node)]--;
  // The loop also visits the nodes that it adds. Other pieces of the network get what room is left.
  const admit = (node) => !shown.has(node) && room[tierOf.get(node)]-- > 0 && shown.add(node);
  for (const node of shown) for (const edge of around.get(node)) admit(otherEnd(edge, node));
  if (room.every((left) => left >= 0)) tiers.flat().forEach(admit);

  const rows = tiers.map((nodes) => nodes.filter((node) => shown.has(node))).filter((nodes) => nodes.length);
  const width = Math.max(least, ...rows.map((nodes) => nodes.length * TIER.column));
  const place = (nodes, row) => nodes.map((node, at) => [node, [((at + 0.5) * width) / nodes.length, 48 + row * TIER.height]]);
  return { width, height: 98 + (rows.length - 1) * TIER.height, places: new Map(rows.flatMap(place)), inRows: true, tiered: true };
}

function spreadOut(spots, width) {
  const height = spots.length > 20 ? 440 : 330;
  const scale = (axis, size, margin) => {
    const values = spots.map(([, spot]) => spot[axis]);
    const [least, span] = [Math.min(...values), Math.max(...values) - Math.min(...values)];
    return (spot) => margin + (size - 2 * margin) * (span > 0.01 ? (spot[axis] - least) / span : 0.5);
  };
  const [x, y] = [scale(0, width, 40), scale(1, height, 28)];
  return { width, height, places: new Map(spots.map(([node, spot]) => [node, [x(spot), y(spot)]])) };
}

// A row for each hop from the middle edge, with as many nodes as have room for their names.
function outwards(graph, middle, wanted, width) {
  const reach = ROWS_EACH_WAY[graph.traced ? "trace" : "mesh"];
  const room = Math.max(Math.floor(width / COLUMN_WIDTH), 2);
  const [slots, taken] = [new Map(), new Set()];
  const put = (node, row, near) => {
    const free = [...Array(room).keys()].filter((column) => !taken.has(`${row} ${column}`));
    if (slots.has(node) || !free.length) return;
    const column = free.reduce((best, each) => (Math.abs(each - near) < Math.abs(best - near) ? each : best));
    slots.set(node, { row, column });
    taken.add(`${row} ${column}`);
  };
  const admit = (node, row, near) => row >= -reach && row <= reach + 1 && put(node, row, near);
  const way = graph.traced ? busiestWay(graph, middle) : [middle];
  const [offset, centre] = [way.indexOf(middle), Math.floor((room - 1) / 2)];
  admit(middle.from, 0, centre);
  admit(middle.to, 1, centre);
  [way[0].from, ...way.map((edge) => edge.to)].forEach((node, at) => admit(node, at - offset, centre));
  // The loop also visits the nodes that it adds, which makes it a breadth-first search.
  for (const [node, { row, column }] of slots) {
    for (const edge of graph.around.get(node)) {
      const down = graph.traced ? edge.from === node : row > 0;
      admit(otherEnd(edge, node), row + (down ? 1 : -1), column);
    }
  }
  const range = (key) => [Math.min, Math.max].map((pick) => pick(...[...slots.values()].map((slot) => slot[key])));
  const below = range("row")[1] + 1;
  for (const node of wanted) for (let row = below; !slots.has(node); row++) put(node, row, centre);
  const [[top, bottom], [left, right]] = [range("row"), range("column")];
  const place = ({ row, column }) => [((column - left + 0.5) * width) / (right - left + 1), 28 + (row - top) * ROW_HEIGHT];
  const places = new Map([...slots].map(([node, slot]) => [node, place(slot)]));
  return { width, height: 48 + (bottom - top) * ROW_HEIGHT, places, inRows: true };
}
