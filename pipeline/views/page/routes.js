
// A route has `hops`, a `source`, a `target`, and the `choice` that opens it again. It has a `path` if
// probes took it. Traceroutes are kept link by link, so a way through them is pieced together.

const routeOf = (path) => path && { path, hops: path.hops, source: path.source, target: path.target, choice: { path: path.path } };
const piecedRoute = (edges, choice) =>
  edges && { hops: [...new Set(edges.map((edge) => edge.link))], source: edges[0].from, target: edges.at(-1).to, choice };

function chosenRoute(model, asked) {
  const [path, source, target, via] = Object.keys(NO_ROUTE).map((key) => asked.get(key));
  if (path != null) return routeOf(model.pathOf.get(path));
  if (via != null) return routeVia(model.graph, model.rowOf.get(via));
  if (source == null) return null;
  const measured = pathsBetween(model, source, target).sort(worseFirst)[0];
  return routeOf(measured) ?? piecedRoute(waysFrom(model.graph, source).get(target), { source, target });
}

// With none chosen: a path that the incident hurt, or else the one shown before, or else the worst.
function routeOver({ paths, graph }, link, incident, before) {
  const hurt = new Set(incident?.paths);
  const rank = ({ path }) => 2 * hurt.has(path) + (path === before);
  const isCandidate = (path) => path.hops.includes(link) || (hurt.has(path.path) && !incident.links.length);
  return routeOf(paths.filter(isCandidate).sort((a, b) => rank(b) - rank(a) || worseFirst(a, b))[0]) ?? routeVia(graph, link);
}

function routeVia(graph, link) {
  const middle = graph.traced && graph.edges.find((edge) => carries(edge, link));
  return middle ? piecedRoute(busiestWay(graph, middle), { via: link.link }) : null;
}

const pathsBetween = ({ paths }, source, target) => paths.filter((path) => path.source === source && path.target === target);
const busiestFirst = (a, b) => b.link.weight - a.link.weight;

// The edges of the busiest way from a source, over this edge, to a target.
function busiestWay({ around }, middle) {
  const seen = new Set([middle.from, middle.to]);
  const follow = (near, far) => {
    const way = [];
    for (let node = middle[far]; ; node = way.at(-1)[far]) {
      const [onward] = around.get(node).filter((edge) => edge[near] === node && !seen.has(edge[far])).sort(busiestFirst);
      if (!onward) return way;
      way.push(onward);
      seen.add(onward[far]);
    }
  };
  return [...follow("to", "from").reverse(), middle, ...follow("from", "to")];
}

// The edges to each node that traces lead to from the source, by the busier edge where they part.
function waysFrom({ around, traced }, source) {
  const ways = new Map();
  const waiting = traced && around.has(source) ? [[source, []]] : [];
  while (waiting.length) {
    const [node, way] = waiting.pop();
    if (ways.has(node)) continue;
    ways.set(node, way);
    const onward = around.get(node).filter((edge) => edge.from === node).sort(busiestFirst);
    for (const edge of onward.reverse()) waiting.push([edge.to, [...way, edge]]);
  }
  ways.delete(source);
  return ways;
}

// The names that can be picked: the paths' ends, and the dots where traces start or stop.
const isEnd = ({ around }, node, side) => isNamed(node) && around.get(node).every((edge) => edge[side] === node);
const endsIn = (names) => [...new Set(names)].filter(isNamed).sort(naturally);

function sourcesOf({ paths, graph }) {
  const starts = graph.traced ? [...graph.around.keys()].filter((node) => isEnd(graph, node, "from")) : [];
  return endsIn([...paths.map((path) => path.source), ...starts]);
}

function targetsOf({ paths, graph }, source) {
  const stops = [...waysFrom(graph, source).keys()].filter((node) => isEnd(graph, node, "to"));
  return endsIn([...paths.filter((path) => path.source === source).map((path) => path.target), ...stops]);
}
