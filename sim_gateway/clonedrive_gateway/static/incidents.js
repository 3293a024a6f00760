// The list of events, and the player that opens on an event's incident.

import { drawCamera, drawCurves, FULL_LOCK_DEG } from "./drawing.js";
import { change, look, onServices } from "./gateway.js";
import { $, element, keepingFocus, logEntry, showText, sleep, whenChanged } from "./page.js";

const STARTS_BEFORE_S = 4;
const BLAMED = { person: "You", fail_safe: "The car, in fail-safe," };
const STEERERS = { person: "A person", safety_driver: "The safety driver", fail_safe: "The fail-safe" };
const PATH_COLOURS = { model: "--good", person: "--first", safety_driver: "--safety", fail_safe: "--bad" };

let saved = []; // The latest incidents on the disk.
let live = []; // The shown car's events, which are saved a little later.
let shown = null; // The incident in the player.
let playing = null; // Stands for the playback that is under way.

export function eventInWords({ kind, blamed, model }) {
  if (kind === "intervention") return `The safety driver took over from ${model}`;
  if (kind === "stuck") return "The car was stuck";
  if (kind === "fail_safe") return "The fail-safe took over";
  return `${BLAMED[blamed] ?? model} left the road`;
}

function entryOf(event) {
  const words = `${eventInWords(event)}, ${Math.round(event.metres)} m in`;
  const opener = event.incident && element("button", { className: "link", textContent: words, onclick: () => open(event) });
  const entry = logEntry(new Date(1000 * event.time_s), opener || words, event.kind);
  entry.dataset.key = `${event.time_s} ${event.kind}`;
  return entry;
}

const drawEvents = whenChanged((events) => keepingFocus($("events"), () => $("events").replaceChildren(...events.map(entryOf))));

function showEvents() {
  const events = saved.flatMap(({ name, events }) => events.map((event) => ({ ...event, incident: name })));
  const times = new Set(events.map((event) => event.time_s));
  events.push(...live.filter((event) => !times.has(event.time_s)));
  drawEvents(events.sort((first, second) => second.time_s - first.time_s));
  $("no-events").hidden = events.length > 0;
}

export function showLiveEvents(events) {
  live = events;
  showEvents();
}

async function open({ incident: name, row }) {
  const incident = await look(`api/incidents/${encodeURIComponent(name)}`);
  showText("incident-error", incident?.facts.length ? "" : `${name} cannot be read: it was deleted, or the gateway is down.`);
  if (!incident?.facts.length) return;
  const { facts } = incident;
  const eventS = facts[Math.min(row, facts.length - 1)].time_s;
  shown = { ...incident, eventS, images: new Map() };
  showText("player-title", name);
  showText("player-cause", incident.explanation);
  showText("player-command", incident.evaluate);
  $("player-keep").checked = incident.kept;
  $("scrubber").max = facts.length - 1;
  $("scrubber").value = facts.findIndex((frame) => frame.time_s >= eventS - STARTS_BEFORE_S);
  $("player").showModal();
  play();
}

function imageOf(frame) {
  const { images, name } = shown;
  const path = `api/incidents/${encodeURIComponent(name)}/${encodeURIComponent(frame.image)}`;
  if (!images.has(path)) images.set(path, fetch(path).then((response) => response.blob()));
  return images.get(path);
}

function frameInWords({ time_s, authority, model, steering, speed_mph, room_m, faults }) {
  const room = room_m === null ? "the road is not seen" : `${room_m.toFixed(1)} m from the edge`;
  const steers = `${STEERERS[authority] ?? model} steers ${(FULL_LOCK_DEG * steering).toFixed(1)}°`;
  return `${(time_s - shown.eventS).toFixed(1)} s: ${steers} at ${speed_mph.toFixed(0)} mph, ${[room, ...faults].join(", ")}.`;
}

async function showFrame() {
  const row = Number($("scrubber").value);
  const { facts, eventS } = shown;
  const frame = facts[row];
  showText("player-frame", frameInWords(frame));
  const times = facts.map(({ time_s }) => time_s - eventS);
  const curve = (key, scale = 1) => facts.map((each) => (each[key] === null ? null : scale * each[key]));
  const steering = [[curve("model_steering", FULL_LOCK_DEG), "--second"], [curve("steering", FULL_LOCK_DEG), "--good"]];
  drawCurves($("player-steering"), times, steering, row, 5);
  drawCurves($("player-room"), times, [[curve("room_m"), "--first"]], row, 1);
  drawCurves($("player-lag"), times, [[curve("latency_s", 1000), "--second"], [curve("lag_s", 1000), "--first"]], row, 100);
  const image = await imageOf(frame).catch(() => null);
  const paths = [[frame.steering, PATH_COLOURS[frame.authority]], [frame.model_steering, "--second"]];
  if (image && row === Number($("scrubber").value)) await drawCamera($("player-camera"), image, paths).catch(() => {});
}

function pause() {
  playing = null;
  $("play").textContent = "Play";
}

async function play() {
  const playback = (playing = {});
  const { facts } = shown;
  $("play").textContent = "Pause";
  if (Number($("scrubber").value) === facts.length - 1) $("scrubber").value = 0;
  const zeroMs = performance.now() - 1000 * facts[$("scrubber").value].time_s;
  while (playing === playback) {
    await showFrame();
    const next = facts[Number($("scrubber").value) + 1];
    if (!next) return pause();
    await sleep(zeroMs + 1000 * next.time_s - performance.now());
    if (playing === playback) $("scrubber").stepUp();
  }
}

$("play").onclick = () => (playing ? pause() : play());
$("player-close").onclick = () => $("player").close();
$("player").onclose = pause;
$("scrubber").oninput = () => {
  pause();
  showFrame();
};
$("player-keep").onchange = async ({ target }) => {
  const answer = await change({ path: `api/incidents/${encodeURIComponent(shown.name)}`, body: { kept: target.checked }, place: "player-error" });
  if (!answer) target.checked = !target.checked;
};

onServices(async (services) => {
  const answer = services && (await look("api/incidents"));
  if (!answer) return;
  saved = answer.incidents;
  showText("incident-fault", answer.fault && `Incidents cannot be saved: ${answer.fault}.`);
  showEvents();
});
