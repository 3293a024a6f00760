// The road monitor's view of the car, the safety driver's switch, and what each has seen.

import { drawRoad } from "./drawing.js";
import { change, onServices } from "./gateway.js";
import { eventInWords, showLiveEvents } from "./incidents.js";
import { $, showText } from "./page.js";

const DEPARTURE_SHOWN_MS = 2500;
const NO_POSITION = {
  unknown: "The road monitor does not know where the car is.",
  failed: "The road monitor has failed; the server's log says why.",
  off: "The road monitor is off.",
  unread: "The server sends no road readings.",
};

let latest = { car: null, number: 0 };
let departure = { words: "", untilMs: 0 };

function positionInWords({ status, position, off_road, weaving }, isStuck) {
  const warnings = `${isStuck ? " The car is stuck." : ""}${weaving ? " The car weaves." : ""}`;
  if (!position) return (NO_POSITION[status] ?? NO_POSITION.unread) + warnings;
  const { offset_m, room_m } = position;
  const room = off_road ? "off the road" : `${Math.max(room_m, 0).toFixed(1)} m from the edge`;
  return `${Math.abs(offset_m).toFixed(1)} m ${offset_m < 0 ? "left" : "right"} of centre, ${room}.${warnings}`;
}

function showBanner({ id, events, by_safety_driver }) {
  const isNewDeparture = ({ kind, number }) => kind === "departure" && id === latest.car && number > latest.number;
  const left = events.findLast(isNewDeparture);
  if (left) departure = { words: eventInWords(left), untilMs: performance.now() + DEPARTURE_SHOWN_MS };
  latest = { car: id, number: events.at(-1)?.number ?? 0 };
  const hasLeft = performance.now() < departure.untilMs;
  $("departure").className = hasLeft ? "" : "saved";
  showText("departure", hasLeft ? departure.words : by_safety_driver ? "The safety driver has the wheel" : "");
}

export function showRoad(car) {
  showText("road-words", positionInWords(car.road, car.stuck));
  drawRoad($("road-strip"), car.road.position, car.road.off_road ? "--bad" : car.by_safety_driver ? "--safety" : "--good");
  showLiveEvents(car.events);
  showBanner(car);
}

$("safety-driver").onchange = ({ target }) => {
  change({ path: "api/safety-driver", body: { on: target.checked }, place: "safety-error" });
};

onServices((services) => {
  $("safety-driver").disabled = !services;
  if (!services) return;
  $("safety-driver").checked = services.safety_driver;
  const isBlind = services.inference && services.inference.road_monitor !== "on";
  showText("safety-note", isBlind ? "It cannot act, as the road monitor is not running." : "It takes over just before the car would leave the road.");
});
