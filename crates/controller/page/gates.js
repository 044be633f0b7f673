// A timeline of each port: when its gates are open, and whose window that is.

import { byId, html, show, svg } from "./dom.js";
import { duration, rate } from "./format.js";

const [WIDTH, LEFT, ROW] = [700, 78, 17];
/** A port with more windows in its cycle shows only those of the chosen stream. */
const MAX_WINDOWS = 2000;

/** For each group of classes that open together, from the highest: its classes and its open spans. */
function lanes(port) {
  const groups = new Map();
  for (let own = 7; own >= 0; own--) {
    const spans = [];
    let time = 0;
    for (const { open, for_ns } of port.entries) {
      if (open.includes(own)) {
        if (spans.at(-1)?.[1] === time) spans.at(-1)[1] += for_ns;
        else spans.push([time, time + for_ns]);
      }
      time += for_ns;
    }
    const key = port.windows.some((window) => window.class === own) ? own : JSON.stringify(spans);
    groups.set(key, { classes: [own, ...(groups.get(key)?.classes ?? [])], spans });
  }
  return [...groups.values()];
}

/** As in `0–5, 7`. */
const ranges = (classes) =>
  classes
    .map((own, at) =>
      classes[at - 1] !== own - 1 ? `, ${own}` : classes[at + 1] !== own + 1 ? `–${own}` : "",
    )
    .join("")
    .slice(2);

function timeline(port, chosen) {
  const [cycle, all] = [port.cycle_ns, lanes(port)];
  const zoom = 2 ** byId("gates-zoom").value;
  const x = (nanos) => LEFT + (nanos / cycle) * (WIDTH * zoom - LEFT);
  const box = (from, to, y) => ({
    x: x(from),
    y,
    width: Math.max(1, x(to) - x(from)),
    height: ROW - 3,
  });
  const count = port.windows.reduce((sum, own) => sum + cycle / own.period_ns, 0);
  const drawWindow = (window, y) =>
    Array.from(
      { length: Math.min(MAX_WINDOWS, Math.ceil(cycle / window.period_ns)) },
      (_, turn) => {
        const from = (window.open_ns + turn * window.period_ns) % cycle;
        const to = from + window.length_ns;
        const story = `${window.stream}: ${duration(from, 7)} for ${duration(window.length_ns)}`;
        const pieces =
          to > cycle ? [box(from, cycle, y), box(0, to - cycle, y)] : [box(from, to, y)];
        return pieces.map((piece) => [
          svg(
            "rect",
            {
              ...piece,
              class: `window ${window.stream === chosen ? "chosen" : ""}`,
              "data-stream": window.stream,
            },
            svg("title", {}, story),
          ),
          piece.width > 7 * window.stream.length + 4 &&
            svg("text", { x: piece.x + piece.width / 2, y: y + 7, class: "stream" }, window.stream),
        ]);
      },
    );
  const rows = all.map(({ classes, spans }, at) => [
    svg("text", { x: 0, y: at * ROW + 7 }, `class ${ranges(classes)}`),
    svg("rect", { ...box(0, cycle, at * ROW), class: "shut" }),
    spans.map(([from, to]) => svg("rect", { ...box(from, to, at * ROW), class: "open" })),
    port.windows
      .filter(
        (own) => classes.includes(own.class) && (count <= MAX_WINDOWS || own.stream === chosen),
      )
      .map((own) => drawWindow(own, at * ROW)),
  ]);
  const ticks = Array.from({ length: 4 * zoom + 1 }, (_, at) => {
    const [time, side] = [(at * cycle) / (4 * zoom), at === 4 * zoom ? "end" : at && "middle"];
    return svg(
      "text",
      { x: x(time), y: all.length * ROW + 5, class: side },
      at ? duration(time, 4) : "0",
    );
  });
  const viewBox = `0 0 ${WIDTH * zoom} ${all.length * ROW + 12}`;
  return svg(
    "svg",
    { viewBox, width: `${100 * zoom}%`, role: "img", "aria-label": `Gates of ${port.port}` },
    rows,
    ticks,
  );
}

export function drawGates({ topology, switches, schedules, offersAll, node, stream }) {
  const options = topology.nodes.map(({ name, kind }) =>
    html("option", { value: name }, `${kind} ${name}`),
  );
  show(byId("gates-node"), offersAll && html("option", { value: "" }, "all switches"), options);
  byId("gates-node").value = node;
  const isShown = (port) =>
    node
      ? port.node === node
      : (port.cycle_ns || port.shapers.length) && switches.some(({ name }) => name === port.node);
  const ports = schedules.filter(isShown).map((port) => {
    const shapers = port.shapers.map(
      (own) => `, class ${own.class} shaped to ${rate(own.idle_slope_bps)}`,
    );
    const note = port.cycle_ns ? `cycle ${duration(port.cycle_ns)}` : "always open";
    const title = html(
      "h3",
      {},
      `${port.node}.${port.port} → ${port.to} `,
      html("small", {}, note, shapers),
    );
    return [title, port.cycle_ns && timeline(port, stream?.name)];
  });
  show(
    byId("gates"),
    ports.length ? ports : html("p", { class: "empty" }, "Every gate is always open."),
  );
}
