// The table of streams: measured latency against bound and deadline.

import { byId, head, html, pill, show, svg } from "./dom.js";
import { duration, problem } from "./format.js";

/** The filter finds any others. */
const SHOWN = 200;
const [BAR, SPARK, HEIGHT] = [170, 90, 16];

/** On one scale: the latest latency as a bar, and the bound and the deadline as marks. */
function gauge(latest, bound, deadline, tone) {
  const scale = (BAR - 2) / Math.max(latest ?? 0, bound ?? 0, deadline ?? 0, 1);
  const mark = (nanos, kind) =>
    nanos != null &&
    svg("line", {
      x1: 1 + nanos * scale,
      x2: 1 + nanos * scale,
      y1: 1,
      y2: HEIGHT - 1,
      class: `mark ${kind}`,
    });
  return svg(
    "svg",
    { width: BAR, height: HEIGHT, class: tone },
    svg(
      "title",
      {},
      `latest ${duration(latest)}, bound ${duration(bound)} (dark mark), deadline ${duration(deadline)} (red mark)`,
    ),
    svg("rect", { y: 5, width: BAR, height: 6, rx: 3, class: "track" }),
    svg("rect", {
      y: 5,
      width: Math.max(0, latest ?? 0) * scale,
      height: 6,
      rx: 3,
      class: "measured",
    }),
    mark(bound, "bound"),
    mark(deadline, "deadline"),
  );
}

/** A sample without a latency leaves a gap. */
function history(samples, bound, tone) {
  const top = Math.max(...samples, bound ?? 0, 1);
  const point = (nanos, at) =>
    `${SPARK - 1 - (samples.length - 1 - at) * 2.2} ${HEIGHT - 1 - (Math.max(0, nanos) / top) * (HEIGHT - 2)}`;
  const d = samples.map((nanos, at) =>
    nanos == null ? "" : `${samples[at - 1] == null ? "M" : "L"}${point(nanos, at)}h0.5`,
  );
  return svg(
    "svg",
    { width: SPARK, height: HEIGHT, class: tone },
    svg("path", { d: d.join(""), class: "spark" }),
  );
}

function standing(stream, listener, alarm) {
  if (stream.state === "unplaced" || !listener.route.length) return ["bad", "no place"];
  if (stream.state === "pending") return ["warn", "pending"];
  if (alarm) return ["bad", alarm.kind];
  if (!listener.measured) return ["faint", "deployed"];
  return listener.measured.idle ? ["faint", "idle"] : ["good", "flowing"];
}

function rowsOf(stream, isChosen, alarms) {
  const rows = stream.listeners.map((listener, at) => {
    const [tone, word] = standing(stream, listener, alarms.get(`${stream.name} ${listener.name}`));
    const { recent_ns: samples = [], max_ns: worst, missing, frames } = listener.measured ?? {};
    const number = (text, own) => html("td", { class: `number ${own ?? ""}` }, text);
    const paths = stream.redundancy > 1 && html("small", {}, ` on ${stream.redundancy} paths`);
    return html(
      "tr",
      { class: isChosen && "chosen", "data-stream": stream.name },
      html("td", {}, at === 0 && html("button", { class: "plain name" }, stream.name)),
      html("td", {}, pill(tone, word)),
      html("td", { class: "faint" }, stream.kind),
      html("td", { title: listener.route.join(" → ") }, `${stream.from} → ${listener.name}`, paths),
      number(`${stream.size} B / ${duration(stream.period_ns)}`),
      html("td", {}, gauge(samples.at(-1), listener.worst_case_ns, stream.deadline_ns, tone)),
      number(duration(samples.at(-1)), tone === "bad" && tone),
      number(duration(listener.worst_case_ns)),
      number(duration(stream.deadline_ns)),
      html(
        "td",
        { title: `worst so far ${duration(worst)}` },
        history(samples, listener.worst_case_ns, tone),
      ),
      number(frames ? `${missing} of ${frames}` : "–", missing > 0 && "bad"),
      html("td", {}, at === 0 && removal(stream.name)),
    );
  });
  const sending = `Send to ${stream.dst_mac} in VLAN ${stream.vlan} with priority ${stream.priority}`;
  const timing = stream.send_ns == null ? "" : `, ${stream.send_ns} ns into each period`;
  const waiting = stream.waiting_for.length > 0 && `Waiting for ${stream.waiting_for.join(", ")}.`;
  return [
    rows,
    stream.problem && remark("bad", problem(stream.problem)),
    isChosen && remark("faint", `${sending}${timing}. `, waiting),
  ];
}

const removal = (name) =>
  html(
    "button",
    { class: "plain faint", "data-remove": name, "aria-label": `Remove ${name}` },
    "remove",
  );

const remark = (tone, ...text) =>
  html("tr", {}, html("td", { colspan: 12, class: `remark ${tone}` }, text));

export function drawStreams({ streams, orphans, alarms, stream: chosen }) {
  const active = new Map(
    alarms
      .filter((own) => own.active && own.listener)
      .map((own) => [`${own.stream} ${own.listener}`, own]),
  );
  const filter = byId("filter").value.trim().toLowerCase();
  const matching = streams.filter(({ name, hops, from, to }) =>
    [name, from, to, hops].join(" ").toLowerCase().includes(filter),
  );
  // In a list that is cut short, those in trouble must not be the ones that are left out.
  const isSound = (own) =>
    own.state === "deployed" &&
    !own.problem &&
    !own.to.some((name) => active.has(`${own.name} ${name}`));
  if (matching.length > SHOWN)
    matching.sort((a, b) => (b === chosen) - (a === chosen) || isSound(a) - isSound(b));
  show(
    byId("streams"),
    head(
      "Stream",
      "State",
      "Kind",
      "Way",
      ">Frames",
      "Latency against its limits",
      ">Measured",
      ">Bound",
      ">Deadline",
      "History",
      ">Missing",
      "",
    ),
    matching.slice(0, SHOWN).map((own) => rowsOf(own, own === chosen, active)),
    orphans.map((own) =>
      remark(
        "bad",
        `${own.name} is stored and not planned: ${problem(own.problem)} `,
        removal(own.name),
      ),
    ),
    matching.length > SHOWN &&
      remark("faint", `${matching.length - SHOWN} more: narrow the filter.`),
    matching.length === 0 &&
      remark(
        "faint",
        streams.length ? "No stream matches the filter." : "There are no streams yet.",
      ),
  );
}
