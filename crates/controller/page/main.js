// Keeps the page current: it asks every second, and at once after an event.

import { call, follow, get, hasToken, setToken } from "./api.js";
import { drawDiagnosis } from "./diagnosis.js";
import { byId, onChoice, show } from "./dom.js";
import { clock } from "./format.js";
import { drawHosts, explain, remove, setUpForm } from "./form.js";
import { drawGates } from "./gates.js";
import { drawHeader, drawJournal } from "./journal.js";
import { drawStreams } from "./streams.js";
import { drawSwitches } from "./switches.js";
import { drawTopology } from "./topology.js";

const PARTS = [
  drawHeader,
  drawTopology,
  drawDiagnosis,
  drawStreams,
  drawGates,
  drawSwitches,
  drawJournal,
  drawHosts,
];
const KEPT_EVENTS = 200;
const SHOWN_DIAGNOSES = 3;
/** Up to so many switches, all their gates can be shown together. */
const ALL_GATES = 12;
/** How long a diagnosis that no active alarm points to stays current. */
const RECENT_MS = 60000;

const main = document.querySelector("main");
const chosen = { stream: null, node: null, diagnosis: null };
const events = [];
let known = null;
let wake = () => {};

const pause = (millis) => new Promise((resolve) => setTimeout(resolve, millis));

/** Those that explain active alarms, and the newest while it runs or if it was lately asked for. */
function currentDiagnoses({ diagnoses, alarms }) {
  const isWanted = ({ id }) => alarms.some((alarm) => alarm.active && alarm.diagnosis === id);
  const isFresh = (own) => !own.ended_ms || (!own.alarm && Date.now() - own.ended_ms < RECENT_MS);
  return diagnoses
    .filter((own, at) => isWanted(own) || (at === 0 && isFresh(own)))
    .slice(0, SHOWN_DIAGNOSES)
    .reverse();
}

function draw() {
  if (!known) return;
  const pinned = known.diagnoses.find(({ id }) => id === chosen.diagnosis);
  const shown = pinned ? [pinned] : currentDiagnoses(known);
  const causes = shown.flatMap(({ report }) => report?.root_causes ?? []);
  // The table and the picture give each step the same number.
  causes.flatMap(({ chain }) => chain).forEach((step, at) => (step.number = at + 1));
  const stream = known.streams.find(({ name }) => name === chosen.stream);
  const view = { ...known, events, stream, node: chosen.node, shown, pinned: pinned?.id, causes };
  for (const part of PARTS) part(view);
}

async function refresh() {
  const paths = ["/topology", "/switches", "/streams", "/alarms", "/diagnoses"];
  const [topology, { switches, turned_away: turnedAway }, streams, { alarms }, { diagnoses }] =
    await Promise.all(paths.map(get));
  switches.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  const offersAll = switches.length <= ALL_GATES;
  if (!topology.nodes.some(({ name }) => name === chosen.node))
    chosen.node = offersAll ? "" : topology.nodes[0].name;
  const { ports: schedules } = await get(
    `/schedules${chosen.node && `?node=${encodeURIComponent(chosen.node)}`}`,
  );
  known = {
    topology,
    switches,
    turnedAway,
    ...streams,
    alarms,
    diagnoses,
    schedules,
    offersAll,
    time: Date.now(),
  };
}

function setConnection(tone, text) {
  Object.assign(byId("connection"), { className: `pill ${tone}`, textContent: text });
  main.classList.toggle("stale", tone !== "good");
}

async function keepCurrent() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    const started = performance.now();
    try {
      if (hasToken()) {
        await refresh();
        setConnection("good", "live");
        draw();
      }
    } catch (error) {
      if (error.status === 401) {
        setToken("");
        show(byId("login-problem"), "That is not the controller's token.");
      }
      setConnection("bad", known ? `no controller since ${clock(known.time)}` : explain(error));
      Object.assign(byId("verdict"), {
        className: "pill warn",
        textContent: known ? "unknown" : "",
      });
      document.title = "(offline) switchd";
    }
    byId("login").hidden = hasToken();
    main.hidden = !hasToken() || !known;
    // A large network, or a burst of events, must not keep the controller busy.
    await pause(100 + 3 * Math.min(1000, performance.now() - started));
    await Promise.race([woken, pause(800)]);
  }
}

async function keepFollowing() {
  const take = (event) => {
    events.push(event);
    events.splice(0, events.length - KEPT_EVENTS);
    wake();
  };
  for (; ; await pause(1000))
    if (hasToken()) await follow(events.at(-1)?.id ?? 0, take).catch(() => {});
}

function choose(key, value) {
  chosen[key] = value;
  draw();
  wake();
}

/** A token in the fragment never reaches a server's log, and is taken out of the history. */
function takeTokenFromAddress() {
  const [, token] = location.hash.match(/^#token=(.+)/) ?? [];
  if (!token) return;
  setToken(token);
  history.replaceState(null, "", location.pathname);
}

onChoice(main, "stream", (name) => choose("stream", name === chosen.stream ? null : name));
onChoice(main, "node", (name) =>
  choose("node", name === chosen.node && known.offersAll ? "" : name),
);
onChoice(main, "diagnosis", (id) => choose("diagnosis", Number(id)));
onChoice(main, "remove", remove);
setUpForm((name) => choose("stream", name));
for (const id of ["filter", "topology-zoom", "gates-zoom"])
  byId(id).addEventListener("input", draw);
byId("gates-node").addEventListener("change", ({ target }) => choose("node", target.value));
byId("diagnosis-choice").addEventListener("change", ({ target }) =>
  choose("diagnosis", Number(target.value)),
);
byId("diagnose").addEventListener("click", () =>
  call("POST", "/diagnoses", {
    stream: known.streams.find(({ name }) => name === chosen.stream)?.name,
  }).then(
    () => choose("diagnosis", null),
    (error) => alert(explain(error)),
  ),
);
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.elements.token.value);
  event.target.reset();
  wake();
});
addEventListener("hashchange", takeTokenFromAddress);
takeTokenFromAddress();
keepCurrent();
keepFollowing();
