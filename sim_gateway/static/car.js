// The car: its picture, readings, charts and map, and a person's hand on its wheel.

import { CHART_SECONDS, FULL_LOCK_DEG, StripChart, drawCamera, drawMap } from "./drawing.js";
import { NEEDS_TOKEN, clearError, onServices, showError, token } from "./gateway.js";
import { $, counted, showText, sleep } from "./page.js";
import { Wheel } from "./wheel.js";

const PAUSED_AFTER_S = 1;
const SHORTEST_FRAME_MS = 12;
const CHART_EVERY_S = 0.2;
const DEPARTURE_SHOWN_MS = 2500;
const WHEEL_ERROR_SHOWN_MS = 5000;
// By the causes of sim_gateway/metrics.py. The details are in the gateway's log.
const FAULTS = {
  inference_down: "The inference server is not answering",
  inference_late: "The model answers too slowly",
  inference_overloaded: "The inference server has too much to do",
  controller_down: "The speed controller is not answering",
  controller_late: "The speed controller answers too slowly",
  controller_overloaded: "The speed controller has too much to do",
  model_failed: "The model gives no steering for this picture",
  bad_image: "The simulator's picture cannot be read",
  bad_telemetry: "The simulator's readings cannot be read",
};

const charts = [
  new StripChart($("speed-chart"), ["speed_mph", "target_mph"], 16),
  new StripChart($("latency-chart"), ["latency_ms", "worst_latency_ms"], 4),
];
let car;
let points = [];
let chartedS = 0;
let wheelSocket;
let isGatewayUp = null;
let shownDepartures = null;
let departureTimer;

const connect = (path) => new WebSocket(new URL(path, location).href.replace(/^http/, "ws"));

// Each frame is asked for once the last is drawn. It ends when the connection does.
export function watchFrames() {
  return new Promise((end) => {
    const socket = connect("api/frames");
    const ask = () => socket.send(JSON.stringify({ car: Number($("car-number").value) }));
    points = [];
    socket.onopen = ask;
    socket.onclose = () => showCar({ car: null, points: [], unknown_events: [] }).finally(end);
    socket.onmessage = async ({ data }) => {
      await Promise.all([showCar(JSON.parse(data)).catch(console.error), sleep(SHORTEST_FRAME_MS)]);
      document.hidden ? socket.close() : ask();
    };
  });
}

function showWhatIsMissing() {
  $("no-gateway").hidden = isGatewayUp !== false;
  $("no-car").hidden = !isGatewayUp || Boolean(car);
  $("car").hidden = isGatewayUp === false || !car;
}

async function showCar(answer) {
  const isAnother = answer.car?.number !== car?.number;
  car = answer.car;
  showWhatIsMissing();
  showUnknownEvents(answer.unknown_events);
  if (car?.jpeg && car.now) await showPicture(car);
  if (isAnother) {
    points = [];
    shownDepartures = null;
  }
  points = [...points, ...answer.points].filter((point) => point.time_s > answer.now_s - CHART_SECONDS);
  if (isAnother || !(Math.abs(answer.now_s - chartedS) < CHART_EVERY_S)) {
    chartedS = answer.now_s;
    for (const chart of charts) chart.draw(points, chartedS);
    showMap(car?.whereabouts);
  }
  if (!answer.car) return;
  showCarNumbers(answer.cars, answer.car.number);
  showReadings(answer.car);
  if (!(wheelSocket?.readyState <= WebSocket.OPEN)) openWheel();
}

async function showPicture({ jpeg, now, by_person, model_steering, shadow_steering }) {
  const paths = [
    [now.steering, by_person ? "--first" : "--good"],
    [by_person ? model_steering : null, "--good"],
    [shadow_steering, "--second"],
  ];
  // While inference is down, nobody has checked that it is a picture.
  await drawCamera($("camera"), jpeg, paths).catch(() => {});
}

function showUnknownEvents(names) {
  const text = `A simulator is connected, but sends events that clonedrive does not know: ${names.join(", ")}.`;
  showText("unknown-events", names.length ? `${text} Use Version 2 of Udacity's own simulator.` : "");
}

function showMap(whereabouts) {
  $("map-box").hidden = true;
  try {
    const { track, road, spots, laps, departures } = JSON.parse(whereabouts);
    $("laps").textContent = `${track}: ${counted(laps, "lap")}, ${counted(departures, "departure")}`;
    drawMap($("map"), road, spots);
    $("map-box").hidden = false;
    if (shownDepartures !== null && departures > shownDepartures) showDeparture();
    shownDepartures = departures;
  } catch {
    // The simulator does not say where its car is.
  }
}

function showDeparture() {
  const isByModel = !car.by_person && !car.fault;
  showText("departure", `${isByModel ? car.model : "The car"} left the road`);
  clearTimeout(departureTimer);
  departureTimer = setTimeout(() => showText("departure", ""), DEPARTURE_SHOWN_MS);
}

function faultInWords(fault) {
  const [cause] = fault.split(":");
  return `${FAULTS[cause] ?? "The gateway has a fault"}, so the car is being slowed (${cause}).`;
}

function showReadings({ now, manual, fault, slowed, by_person, silent_s, lag_s, lag_is_compensated }) {
  showText("fault", fault ? faultInWords(fault) : slowed && `The car is ${slowed}.`);
  const activity = fault ? "Fail-safe" : by_person ? "Taken over" : "Driving";
  $("state").textContent = manual ? "Manual" : now && silent_s < PAUSED_AFTER_S ? activity : "Paused";
  $("lag").textContent = lag_s === null ? "unknown" : `${lag_s.toFixed(2)} s`;
  $("lag-note").hidden = !lag_is_compensated;
  if (!now) return;
  const degrees = now.steering * FULL_LOCK_DEG;
  $("speed").textContent = `${now.speed_mph.toFixed(1)} mph`;
  $("steering").textContent = `${Math.abs(degrees).toFixed(1)}° ${degrees < 0 ? "left" : "right"}`;
  $("throttle").textContent = `${Math.round(now.throttle * 100)} %`;
}

function showCarNumbers(numbers, shown) {
  const picker = $("car-number");
  $("car-picker").hidden = numbers.length < 2;
  if ([...picker.options].map((option) => option.value).join() === numbers.join()) return;
  picker.replaceChildren(...numbers.map((number) => new Option(number, number, false, number === shown)));
}

function openWheel() {
  wheelSocket = connect("api/wheel");
  wheelSocket.onmessage = ({ data }) => {
    const { error, held } = JSON.parse(data);
    const untilMs = performance.now() + WHEEL_ERROR_SHOWN_MS;
    const words = error.includes("token") ? NEEDS_TOKEN : `You cannot steer: ${error}.`;
    if (error) showError("wheel-error", words, () => performance.now() > untilMs);
    else if (held) clearError("wheel-error");
  };
}

function sendSteering(steering) {
  if (wheelSocket?.readyState !== WebSocket.OPEN || !car) return;
  wheelSocket.send(JSON.stringify({ car: car.number, steering, token: token() }));
}

$("car-number").onchange = () => $("camera").focus(); // Or the arrows would change the car.
new Wheel($("camera"), () => car?.now?.steering ?? 0, sendSteering);

onServices((services) => {
  isGatewayUp = Boolean(services);
  showWhatIsMissing();
  if (services) showText("car-command", services.commands.car);
});
