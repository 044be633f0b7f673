// The lists of alarms and events, and the totals in the header.

import { byId, html, pill, show } from "./dom.js";
import { clock, counted, prose, words } from "./format.js";

const SHOWN = 100;

const entry = (time, tone, ...rest) =>
  html("li", { class: tone }, html("time", {}, clock(time)), rest);

export function drawJournal({ alarms, events }) {
  const rows = alarms
    .slice(0, SHOWN)
    .map((alarm) =>
      entry(
        alarm.raised_ms,
        !alarm.active && "faint",
        pill(alarm.active ? "bad" : "faint", alarm.active ? words(alarm.kind) : "over"),
        html("span", { class: "story" }, prose(alarm.message)),
        alarm.diagnosis &&
          html("button", { class: "plain faint", "data-diagnosis": alarm.diagnosis }, "diagnosis"),
      ),
    );
  show(
    byId("alarms"),
    rows.length ? rows : html("li", { class: "empty" }, "There has been no alarm."),
  );
  const latest = events.slice(-SHOWN).reverse();
  show(
    byId("events"),
    latest.map((event) =>
      entry(event.time_ms, false, html("span", { class: "story" }, prose(event.message))),
    ),
  );
}

export function drawHeader({ topology, switches, streams, alarms }) {
  const total = (name, all, isSound) => {
    const sound = all.filter(isSound).length;
    return html(
      "div",
      {},
      html("dt", {}, name),
      html("dd", { class: sound < all.length && "warn" }, `${sound}/${all.length}`),
    );
  };
  show(
    byId("totals"),
    total("Switches", switches, ({ connected }) => connected),
    total("Links", topology.links, ({ state }) => state === "up"),
    total("Streams", streams, ({ state }) => state === "deployed"),
  );
  const [active, absent] = [
    alarms.filter((own) => own.active).length,
    switches.filter((own) => !own.connected).length,
  ];
  const [tone, verdict] = active
    ? ["bad", counted(active, "alarm")]
    : absent
      ? ["warn", "waiting for switches"]
      : ["good", "no alarms"];
  Object.assign(byId("verdict"), { className: `pill ${tone}`, textContent: verdict });
  show(byId("name"), topology.name);
  document.title = `${active ? `(${active}) ` : ""}${topology.name} · switchd`;
}
