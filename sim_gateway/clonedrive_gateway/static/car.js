// The car: its picture, readings, charts and map, and a person's hand on its wheel.

import { CHART_SECONDS, FULL_LOCK_DEG, StripChart, drawCamera, drawMap } from "./drawing.js";
import { clearError, onServices, showError, token, tokenRefusal } from "./gateway.js";
import { $, counted, showText, sleep } from "./page.js";
import { showRoad } from "./road.js";
import { Wheel } from "./wheel.js";

const PAUSED_AFTER_S = 1;
const SHORTEST_FRAME_MS = 12;
const CHART_EVERY_S = 0.2;
const SIMULATOR_PORT = "4567";
const WHEEL_ERROR_SHOWN_MS = 5000;
// By the causes of sim_gateway/clonedrive_gateway/metrics.py. The details are in the gateway's log.
const FAULTS = {
  inference_down: "The inference server is not answering",
  inference_late: "The model answers too slowly",
  inference_overloaded: "The inference server has too much to do",
  controller_down: "The speed controller is not answering",
  controller_late: "The speed controller answers too slowly",
  controller_overloaded: "The speed controller has too much to do",
  model_failed: "The model gives no steering for this frame",
  bad_image: "The simulator's image cannot be read",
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
let heldCar = null; // A hand stays on the car that it took, even once that one has gone.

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
  const isAnother = answer.car?.id !== car?.id;
  car = answer.car;
  showWhatIsMissing();
  showUnknownEvents(answer.unknown_events);
  if (car?.jpeg && car.now) await showPicture(car);
  if (isAnother) points = [];
  points = [...points, ...answer.points].filter((point) => point.time_s > answer.now_s - CHART_SECONDS);
  if (isAnother || !(Math.abs(answer.now_s - chartedS) < CHART_EVERY_S)) {
    chartedS = answer.now_s;
    for (const chart of charts) chart.draw(points, chartedS);
    showMap(car?.whereabouts);
  }
  if (!answer.car) return;
  showCarNumbers(answer.cars, answer.car.number);
  showReadings(answer.car);
  showRoad(answer.car);
  if (!(wheelSocket?.readyState <= WebSocket.OPEN)) openWheel();
}

async function showPicture({ jpeg, now, by_person, by_safety_driver, model_steering, shadow_steering }) {
  const paths = [
    [now.steering, by_person ? "--first" : by_safety_driver ? "--safety" : "--good"],
    [by_person || by_safety_driver ? model_steering : null, "--good"],
    [shadow_steering, "--second"],
  ];
  // While inference is down, nobody has checked that it is a picture.
  const bytes = Uint8Array.from(atob(jpeg), (letter) => letter.charCodeAt(0));
  await drawCamera($("camera"), new Blob([bytes]), paths).catch(() => {});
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
  } catch {
    // The simulator does not say where its car is.
  }
}

function faultInWords(fault) {
  const [cause] = fault.split(":");
  return `${FAULTS[cause] ?? "The gateway has a fault"}, so the car is being slowed (${cause}).`;
}

function showReadings({ now, manual, trusted, fault, slowed, by_person, by_safety_driver, on_trial, silent_s, lag_s, lag_is_compensated }) {
  showText("fault", fault ? faultInWords(fault) : slowed && `The car is ${slowed}.`);
  $("untrusted").hidden = trusted;
  const driver = by_person ? "Taken over" : by_safety_driver ? "Safety driver" : "";
  const activity = fault ? `Fail-safe${driver && ", "}${driver.toLowerCase()}` : driver || (on_trial ? "Being helped" : "Driving");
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
    const words = error.includes("token") ? tokenRefusal() : `You cannot steer: ${error}.`;
    if (error) showError("wheel-error", words, () => performance.now() > untilMs);
    else if (held) clearError("wheel-error");
  };
}

function sendSteering(steering) {
  heldCar ??= car;
  if (wheelSocket?.readyState === WebSocket.OPEN && heldCar) {
    wheelSocket.send(JSON.stringify({ car: heldCar.number, id: heldCar.id, steering, token: token() }));
  }
  if (steering === null) heldCar = null;
}

if (location.port !== SIMULATOR_PORT) {
  showText("wrong-port", `This gateway is on port ${location.port || 80}, so the simulator cannot reach it. Start it on port ${SIMULATOR_PORT}.`);
}
new Wheel($("camera"), () => car?.now?.steering ?? 0, sendSteering);

onServices((services) => {
  isGatewayUp = Boolean(services);
  showWhatIsMissing();
  if (services) showText("car-command", services.commands.car);
});
