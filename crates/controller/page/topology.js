// The network, with its links' state and load, the chosen stream's route, and a diagnosis.

import { byId, show, svg } from "./dom.js";
import { rate, words } from "./format.js";
import { layOut } from "./layout.js";

/** Beyond so many links, their loads are only in their tooltips. */
const LABELLED_LINKS = 40;

let laidOut = { key: "", places: new Map() };

function placesOf(topology) {
  const key = JSON.stringify([
    topology.nodes.map(({ name }) => name),
    topology.links.map(({ ends }) => ends),
  ]);
  if (key !== laidOut.key) laidOut = { key, places: layOut(topology) };
  return laidOut.places;
}

/** The point at `along` from `a` toward `b`, and `aside` to the right of that line. */
function beside(a, b, along, aside) {
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  const [x, y, way] = [
    (b.x - a.x) / length,
    (b.y - a.y) / length,
    along < 0 ? length + along : along,
  ];
  return { x: a.x + x * way - y * aside, y: a.y + y * way + x * aside };
}

const line = (a, b, attributes, ...children) =>
  svg("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y, ...attributes }, children);

function arrow(a, b, aside, tone) {
  const point = (along, more) => Object.values(beside(a, b, along, aside + more)).join(" ");
  const d = `M${point(25, 0)}L${point(-25, 0)}M${point(-32, 4.5)}L${point(-25, 0)}L${point(-32, -4.5)}`;
  return svg("path", { d, class: `arrow ${tone}` });
}

function drawLink(link, places, isLabelled) {
  const [a, b] = link.ends.map((name) => places.get(name));
  const middle = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
  const shares = link.load_bps.map((bps) => Math.min(1, (bps ?? 0) / link.speed_bps));
  const isOdd = link.wiring === "miswired" || link.wiring === "silent";
  const half = (end, share) =>
    line(end, middle, {
      class: `link ${link.state} ${isOdd ? "odd" : ""} ${share > 0.8 ? "busy" : ""}`,
      "stroke-width": (1.5 + 7 * Math.sqrt(share)).toFixed(1),
    });
  const ways = link.ends.map(
    (name, at) =>
      `${name}.${link.interfaces[at]} sends ${rate(link.load_bps[at])}; planned ${rate(link.planned_bps[at])}`,
  );
  const story = [
    `${rate(link.speed_bps)}, ${link.state}, ${words(link.wiring)}`,
    ...ways,
    link.detail ?? "",
  ].join("\n");
  const isLong = Math.hypot(a.x - b.x, a.y - b.y) > 115;
  const busiest = link.load_bps.some((bps) => bps != null) ? Math.max(...link.load_bps) : null;
  const label =
    link.state === "down"
      ? "down"
      : isOdd
        ? link.wiring
        : isLabelled && isLong && busiest != null && rate(busiest);
  return {
    wire: svg(
      "g",
      { "data-link": link.ends.join(" ") },
      half(a, shares[0]),
      half(b, shares[1]),
      line(a, b, { class: "reach" }, svg("title", {}, story)),
    ),
    label: label && svg("text", { ...middle, class: "label" }, label),
  };
}

const widthOf = (node) => Math.max(node.kind === "switch" ? 42 : 34, 8 * node.name.length + 14);

function drawNode(node, { x, y }, marks) {
  const [width, height] = [widthOf(node), node.kind === "switch" ? 30 : 22];
  return svg(
    "g",
    { class: ["node", node.kind, ...marks.filter(Boolean)].join(" "), "data-node": node.name },
    svg(
      "title",
      {},
      `${node.kind} ${node.name}${node.connected === false ? ", not connected" : ""}`,
    ),
    svg("rect", {
      x: x - width / 2,
      y: y - height / 2,
      width,
      height,
      rx: node.kind === "switch" ? 6 : 11,
    }),
    svg("text", { x, y }, node.name),
  );
}

/** Numbers the steps as the diagnosis's table does, and joins them with arrows. */
function drawCause(cause, places, nodes, links) {
  const steps = cause.chain
    .filter(({ node }) => places.has(node))
    .map((step) => ({ ...step, name: step.node }));
  const arrows = steps.map(({ name, out_port: port }, at) => {
    const link = links.find(({ ends, interfaces }) => interfaces[ends.indexOf(name)] === port);
    const next = steps[at + 1]?.name ?? link?.ends.find((end) => end !== name) ?? name;
    return next !== name && arrow(places.get(name), places.get(next), 9, "chain");
  });
  const badges = steps.map(({ name, number }, at) => {
    const earlier = steps.slice(0, at).filter((own) => own.name === name).length;
    const x = places.get(name).x + widthOf(nodes.get(name)) / 2 + 15 * earlier;
    const y = places.get(name).y - 15;
    return svg(
      "g",
      { class: "step" },
      svg("circle", { cx: x, cy: y, r: 8 }),
      svg("text", { x, y }, `${number}`),
    );
  });
  const place = places.get(cause.node);
  const blame =
    place && svg("text", { x: place.x, y: place.y + 27, class: "label blame" }, words(cause.kind));
  return [arrows, badges, blame];
}

export function drawTopology({ topology, switches, stream, node, causes }) {
  const places = placesOf(topology);
  const [xs, ys] = ["x", "y"].map((axis) => [...places.values()].map((place) => place[axis]));
  const margin = 12 + Math.max(...topology.nodes.map(widthOf)) / 2;
  const [width, height] = [
    Math.max(...xs) - Math.min(...xs) + 2 * margin,
    Math.max(...ys) - Math.min(...ys) + 70,
  ];
  const [wide, high] = [Math.max(width, 480), Math.max(height, 300)];
  const corner = [
    Math.min(...xs) - margin - (wide - width) / 2,
    Math.min(...ys) - 32 - (high - height) / 2,
  ];
  byId("topology").setAttribute("viewBox", [...corner, wide, high].join(" "));

  const size = `${100 * 2 ** byId("topology-zoom").value}%`;
  for (const side of ["width", "height"]) byId("topology").setAttribute(side, size);

  const states = new Map(switches.map(({ name, state }) => [name, state]));
  const marksOf = ({ name }) => [
    states.get(name),
    name === node && "chosen",
    ...causes.map((cause) =>
      cause.conclusive
        ? cause.node === name && "culprit"
        : cause.candidates.includes(name) && "suspect",
    ),
  ];
  const links = topology.links.map((link) =>
    drawLink(link, places, topology.links.length <= LABELLED_LINKS),
  );
  const strays = topology.stray_links.map(({ ends }) =>
    line(
      ...ends.map((name) => places.get(name)),
      { class: "link odd" },
      svg("title", {}, "a cable that the network file does not have"),
    ),
  );
  const nodes = new Map(topology.nodes.map((own) => [own.name, own]));
  show(
    byId("topology"),
    links.map(({ wire }) => wire),
    topology.nodes.map((own) => drawNode(own, places.get(own.name), marksOf(own))),
    svg(
      "g",
      {},
      strays,
      (stream?.hops ?? []).map(([from, to]) =>
        arrow(places.get(from), places.get(to), -9, "route"),
      ),
    ),
    svg(
      "g",
      {},
      causes.map((cause) => drawCause(cause, places, nodes, topology.links)),
    ),
    svg(
      "g",
      {},
      links.map(({ label }) => label),
    ),
  );
  show(byId("topology-note"), stream && `with the route of “${stream.name}”`);
}
