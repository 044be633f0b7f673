// The table of switches, with their synchronisation and reservations.

import { byId, head, html, pill, show } from "./dom.js";
import { duration, problem, rate, words } from "./format.js";

const TONES = { current: "good", updating: "warn", refused: "bad", absent: "bad" };

function timeKeeping({ sync, clock, clock_offset_ns: offset }) {
  if (sync)
    return html(
      "span",
      { class: sync.in_sync ? "good" : "bad" },
      `AS6802 ${words(sync.state)}, ${duration(sync.last_error_ns)}`,
    );
  return offset == null
    ? (clock ?? "–")
    : html("span", { class: "bad" }, `${duration(offset)} from the others`);
}

function reserving({ reservations: own, connected }) {
  if (!own) return html("span", { class: "faint" }, connected ? "off" : "–");
  return [
    `${own.reserved} of ${own.known}, ${rate(own.reserved_bps)}`,
    own.failed > 0 && html("span", { class: "bad" }, `, ${own.failed} failed`),
  ];
}

const remark = (tone, text) =>
  html("tr", {}, html("td", { colspan: 7, class: `remark ${tone}` }, text));

export function drawSwitches({ switches, turnedAway, node }) {
  const rows = switches.map((own) => {
    const number = (text) => html("td", { class: "number" }, own.connected ? text : "–");
    const warnings =
      own.warnings.length > 0 &&
      html("span", { class: "warn", title: "Has warnings: choose it to read them" }, " !");
    return [
      html(
        "tr",
        { class: own.name === node && "chosen", "data-node": own.name },
        html("td", {}, html("button", { class: "plain name" }, own.name), warnings),
        html("td", {}, pill(TONES[own.state], own.state)),
        number(`${own.ports.filter(({ up }) => up).length} of ${own.ports.length}`),
        number(`${own.flows}`),
        number(`${own.ports.reduce((sum, { drops }) => sum + drops, 0)}`),
        html("td", {}, timeKeeping(own)),
        html("td", {}, reserving(own)),
      ),
      own.problem && remark("bad", problem(own.problem)),
      own.name === node && own.warnings.map((warning) => remark("warn", problem(warning))),
    ];
  });
  const titles = head("Switch", "Plan", ">Ports up", ">Flows", ">Drops", "Time", "Reservations");
  show(
    byId("switches"),
    titles,
    rows,
    turnedAway.map((why) => remark("warn", why)),
  );
}
