
// Chooses which nodes the map shows, and where.

const ROW_HEIGHT = 44;
const COLUMN_WIDTH = 125;
const ROWS_EACH_WAY = { trace: 12, mesh: 3 };

// `around` has each node's edges, the troubled and the busy first.
function graphOf(links) {
  const edges = [...links].sort(mostWantedFirst).flatMap((link) => link.edges.map(([from, to]) => ({ link, from, to })));
  const around = new Map();
  for (const edge of edges) {
    for (const node of [edge.from, edge.to]) {
      if (!around.has(node)) around.set(node, []);
      around.get(node).push(edge);
    }
  }
  // Traces give links named FROM>TO that lead away from a source, and seldom back.
  const names = new Set(links.flatMap((link) => link.links));
  const oneWay = edges.filter(({ from, to }) => names.has(`${from}>${to}`) && !names.has(`${to}>${from}`));
  return { edges, around, traced: oneWay.length > edges.length / 2 };
}

const otherEnd = (edge, node) => (edge.from === node ? edge.to : edge.from);

// The edges of the busiest way from a source, over this edge, to a target.
function busiestWay({ around }, middle) {
  const seen = new Set([middle.from, middle.to]);
  const follow = (near, far) => {
    const way = [];
    for (let node = middle[far]; ; node = way.at(-1)[far]) {
      const onward = around.get(node).filter((edge) => edge[near] === node && !seen.has(edge[far]));
      if (!onward.length) return way;
      way.push(onward.reduce((best, edge) => (edge.link.samples > best.link.samples ? edge : best)));
      seen.add(way.at(-1)[far]);
    }
  };
  return [...follow("to", "from").reverse(), middle, ...follow("from", "to")];
}

function wholeNetwork(places, width) {
  const height = 330;
  const stretch = (axis, size, margin) => {
    const values = places.map(([, place]) => place[axis]);
    const [least, span] = [Math.min(...values), Math.max(...values) - Math.min(...values)];
    return (place) => margin + (size - 2 * margin) * (span > 0.01 ? (place[axis] - least) / span : 0.5);
  };
  const [x, y] = [stretch(0, width, 40), stretch(1, height, 28)];
  return { height, places: new Map(places.map(([node, place]) => [node, [x(place), y(place)]])) };
}

// A row for each hop from the middle edge, with as many nodes as have room for their names.
function outwards(graph, middle, width) {
  const reach = ROWS_EACH_WAY[graph.traced ? "trace" : "mesh"];
  const room = Math.max(Math.floor(width / COLUMN_WIDTH), 2);
  const [slots, taken] = [new Map(), new Set()];
  const admit = (node, row, near) => {
    if (slots.has(node) || row < -reach || row > reach + 1) return;
    const free = [...Array(room).keys()].filter((column) => !taken.has(`${row} ${column}`));
    if (!free.length) return;
    const column = free.reduce((best, each) => (Math.abs(each - near) < Math.abs(best - near) ? each : best));
    slots.set(node, { row, column });
    taken.add(`${row} ${column}`);
  };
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
  const [[top, bottom], [left, right]] = [range("row"), range("column")];
  const place = ({ row, column }) => [((column - left + 0.5) * width) / (right - left + 1), 28 + (row - top) * ROW_HEIGHT];
  const places = new Map([...slots].map(([node, slot]) => [node, place(slot)]));
  return { height: 48 + (bottom - top) * ROW_HEIGHT, places, inRows: true };
}
