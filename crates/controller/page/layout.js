// Places nodes so that distances on the page follow distances in hops (stress majorisation).

/** The length of a link between switches, and of one to a host. */
const TRUNK = 135;
const SPUR = 72;

function distancesFrom(start, neighbours) {
  const distances = neighbours.map(() => Infinity);
  distances[start] = 0;
  for (const queue = [start]; queue.length;) {
    const at = queue.shift();
    for (const next of neighbours[at]) {
      if (distances[next] === Infinity) {
        distances[next] = distances[at] + 1;
        queue.push(next);
      }
    }
  }
  const farthest = Math.max(...distances.filter(Number.isFinite));
  return distances.map((hops) => Math.min(hops, farthest + 1) * TRUNK);
}

/** Starts from the distances to four far-apart nodes, so that the result is the same every time. */
function relax(neighbours) {
  const distances = neighbours.map((_, at) => distancesFrom(at, neighbours));
  const pivots = [0];
  for (let turn = 0; turn < 4; turn++) {
    const gaps = distances.map((own) =>
      Math.min(...pivots.slice(turn && 1).map((pivot) => own[pivot])),
    );
    pivots.push(gaps.indexOf(Math.max(...gaps)));
  }
  const [, west, east, north, south] = pivots;
  const points = distances.map((own, at) => ({
    x: own[west] - own[east] + 9 * Math.cos(at * 2.4),
    y: own[north] - own[south] + 9 * Math.sin(at * 2.4),
  }));
  for (
    let round = Math.min(300, 2e7 / points.length ** 2);
    round > 0 && points.length > 1;
    round--
  ) {
    points.forEach((point, at) => {
      let [x, y, total] = [0, 0, 0];
      points.forEach((other, there) => {
        if (there === at) return;
        const wanted = distances[at][there];
        const [stretch, weight] = [
          wanted / (Math.hypot(point.x - other.x, point.y - other.y) || 1),
          wanted ** -2,
        ];
        x += weight * (other.x + stretch * (point.x - other.x));
        y += weight * (other.y + stretch * (point.y - other.y));
        total += weight;
      });
      [point.x, point.y] = [x / total, y / total];
    });
  }
  return points;
}

/** Turns the picture so that it is as low as it can be. */
function layFlat(points) {
  const turned = (angle) =>
    points.map(({ x, y }) => ({
      x: x * Math.cos(angle) - y * Math.sin(angle),
      y: x * Math.sin(angle) + y * Math.cos(angle),
    }));
  const height = (all) => Math.max(...all.map(({ y }) => y)) - Math.min(...all.map(({ y }) => y));
  const turns = Array.from({ length: 180 }, (_, degrees) => turned((degrees * Math.PI) / 180));
  return turns.reduce((best, own) => (height(own) < height(best) - 0.01 ? own : best));
}

/** Fans a node's leaves out in the gaps between its other links, each where there is most room. */
function fan(centre, others, count) {
  const angles = others
    .map(({ x, y }) => Math.atan2(y - centre.y, x - centre.x))
    .sort((a, b) => a - b);
  const gaps = angles.map((from, at) => ({
    from,
    width: (angles[at + 1] ?? angles[0] + 2 * Math.PI) - from,
    leaves: 0,
  }));
  if (!gaps.length) gaps.push({ from: 0, width: 2 * Math.PI, leaves: 0 });
  const room = ({ width, leaves }) => width / (leaves + 2);
  for (let left = count; left > 0; left--)
    gaps.reduce((best, own) => (room(own) > room(best) + 0.15 ? own : best)).leaves++;
  return gaps.flatMap(({ from, width, leaves }) => {
    const step = Math.min(1, width / (leaves + 1));
    return Array.from({ length: leaves }, (_, at) => {
      const angle = from + width / 2 + step * (at - (leaves - 1) / 2);
      const reach = SPUR * (step < 0.6 && at % 2 ? 1.55 : 1);
      return { x: centre.x + reach * Math.cos(angle), y: centre.y + reach * Math.sin(angle) };
    });
  });
}

/** A map from each node's name to its place. */
export function layOut({ nodes, links }) {
  const next = new Map(nodes.map(({ name }) => [name, []]));
  for (const {
    ends: [a, b],
  } of links) {
    next.get(a).push(b);
    next.get(b).push(a);
  }
  const switches = new Set(nodes.filter(({ kind }) => kind === "switch").map(({ name }) => name));
  const isLeaf = (name) =>
    !switches.has(name) && next.get(name).length === 1 && switches.has(next.get(name)[0]);
  const core = new Map(
    [...next.keys()].filter((name) => !isLeaf(name)).map((name, at) => [name, at]),
  );
  const inner = [...core.keys()].map((name) =>
    next
      .get(name)
      .filter((own) => core.has(own))
      .map((own) => core.get(own)),
  );
  const points = layFlat(relax(inner));
  const places = new Map([...core].map(([name, at]) => [name, points[at]]));
  for (const [name, at] of core) {
    const leaves = next.get(name).filter(isLeaf);
    fan(
      points[at],
      inner[at].map((own) => points[own]),
      leaves.length,
    ).forEach((place, own) => places.set(leaves[own], place));
  }
  return places;
}
