// Adding and removing streams.

import { call } from "./api.js";
import { byId, html, show } from "./dom.js";
import { duration, problem } from "./format.js";

const answer = (tone, text) =>
  Object.assign(byId("answer"), { className: tone, textContent: text });

export const explain = (error) =>
  error.problem ? problem(error.problem) : "the controller does not answer";

function keysOf(form) {
  const given = [...new FormData(form)]
    .map(([key, text]) => [key, text.trim()])
    .filter(([, text]) => text);
  const value = (key, text) =>
    key === "to"
      ? text.split(/[\s,]+/).filter(Boolean)
      : form.elements[key].type === "number"
        ? Number(text)
        : text;
  return Object.fromEntries(given.map(([key, text]) => [key, value(key, text)]));
}

/** `admitted` gets the name of each stream that the form adds. */
export function setUpForm(admitted) {
  const [form, submit] = [byId("add"), byId("add").querySelector("button")];
  byId("open-form").addEventListener("click", () => {
    form.hidden = !form.hidden;
    answer("", "");
    form.elements.name.focus();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      const stream = await call("POST", "/streams", keysOf(form));
      const promise =
        stream.worst_case_ns == null
          ? "no bound on its latency"
          : `a latency of at most ${duration(stream.worst_case_ns)}`;
      answer("good", `Admitted “${stream.name}”, with ${promise}.`);
      form.elements.name.value = "";
      admitted(stream.name);
    } catch (error) {
      answer("bad", `Not admitted: ${explain(error)}`);
    }
    submit.disabled = false;
  });
}

export async function remove(name) {
  if (!confirm(`Remove the stream “${name}”? Its frames will be dropped.`)) return;
  await call("DELETE", `/streams/${encodeURIComponent(name)}`).then(
    () => answer("faint", `Removed “${name}”.`),
    (error) => answer("bad", `Not removed: ${explain(error)}`),
  );
}

export function drawHosts({ topology }) {
  show(
    byId("hosts"),
    topology.nodes
      .filter(({ kind }) => kind === "host")
      .map(({ name }) => html("option", { value: name })),
  );
}
