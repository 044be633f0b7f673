// One diagnosis: its root causes, each with its chain of errors.

import { byId, head, html, pill, show } from "./dom.js";
import { clock, counted, duration, problem, prose, words } from "./format.js";

/** What was wrong with one side of a step, and by how much. */
function side(category, time, planned) {
  if (!category) return html("td", { class: "faint" }, time == null ? "–" : "in time");
  if (category === "packet_loss") return html("td", { class: "bad" }, "lost");
  const isEarly = category.startsWith("early");
  const off =
    planned && time != null && (isEarly ? planned.earliest_ns - time : time - planned.latest_ns);
  const amount = off ? `${duration(off)} ` : "";
  return html(
    "td",
    { class: "bad" },
    `${amount}${isEarly ? "early" : "late"}${category.startsWith("periods") ? ", in a later period" : ""}`,
  );
}

function drawCause(cause) {
  const place = cause.conclusive
    ? [cause.node, cause.port].filter(Boolean).join(".")
    : `one of ${cause.candidates.join(", ")}`;
  const steps = cause.chain.map((step) =>
    html(
      "tr",
      {},
      html("td", { class: "bad" }, `${step.number}`),
      html("td", {}, step.node),
      html("td", {}, step.stream),
      side(step.ingress, step.rx_ns, step.planned_rx),
      side(step.egress, step.tx_ns, step.planned_tx),
    ),
  );
  return html(
    "div",
    { class: "cause" },
    html("h3", { class: "bad" }, `Root cause: ${place}, ${words(cause.kind)}`),
    html("p", {}, prose(`${cause.detail}. Disturbed: ${cause.streams.join(", ")}.`)),
    steps.length > 0 &&
      html("table", {}, head("", "Node", "Stream", "Arrival", "Departure"), steps),
  );
}

function findings(diagnosis) {
  if (diagnosis.problem) return html("p", { class: "warn" }, problem(diagnosis.problem));
  if (!diagnosis.report)
    return html("p", {}, pill("warn", diagnosis.state), " ", diagnosis.summary);
  const { root_causes: causes, warnings, postcards, tolerance_ns: tolerance } = diagnosis.report;
  const origin = diagnosis.alarm ? `Started by alarm ${diagnosis.alarm}` : "Started by hand";
  const took = duration((diagnosis.ended_ms - diagnosis.started_ms) * 1e6);
  return [
    causes.length ? causes.map(drawCause) : html("h3", { class: "good" }, "No fault was found"),
    warnings.map((warning) => html("p", { class: "warn" }, problem(warning))),
    html(
      "p",
      {},
      html(
        "small",
        {},
        `${origin}. ${counted(postcards.read, "postcard")} in ${took}, tolerance ${duration(tolerance)}.`,
      ),
    ),
  ];
}

export function drawDiagnosis({ diagnoses, shown, pinned }) {
  const options = diagnoses.map((own) =>
    html(
      "option",
      { value: own.id },
      `${clock(own.started_ms)} ${own.ended_ms ? own.summary : own.state}`,
    ),
  );
  const choice = byId("diagnosis-choice");
  show(choice, html("option", { value: "" }, "Current"), options);
  Object.assign(choice, { hidden: !diagnoses.length, value: pinned ?? "" });
  const calm = html(
    "p",
    { class: "empty" },
    "Nothing to explain. An alarm about a stream starts a diagnosis by itself.",
  );
  show(byId("diagnosis"), shown.length ? shown.map(findings) : calm);
}
