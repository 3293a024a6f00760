// The page only polls, so the gateway does nothing for it between requests.
// Names and messages are set as text, never as HTML.
import { FULL_LOCK_DEG, StripChart, drawCamera } from "./drawing.js";

const CAR_POLL_MS = 100, SERVICE_POLL_MS = 1000, TIMEOUT_MS = 3000, PAUSED_AFTER_S = 1;

const $ = (id) => document.getElementById(id);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const speedChart = new StripChart($("speed-chart"), 16);
const latencyChart = new StripChart($("latency-chart"), 4);
let shownCatalogue, isChoosingSpeed = false;

function showHealth(service, isUp) {
  $(`health-${service}`).className = isUp === null ? "" : isUp ? "up" : "down";
}

function showMessage(id, text) {
  Object.assign($(id), { textContent: text, hidden: !text });
}

async function look(path) {
  try {
    const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function change(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  if ($("token").value) headers.Authorization = `Bearer ${$("token").value.trim()}`;
  try {
    const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
    showMessage("notice", response.ok ? "" : (await response.json()).error);
  } catch {
    showMessage("notice", "The change did not reach the gateway.");
  }
  await refreshServices();
}

async function refreshCar() {
  const answer = await look(`api/cars?car=${$("car-number").value}`);
  const car = answer?.car;
  $("car").hidden = !car;
  $("no-car").hidden = Boolean(car);
  const isLive = car?.now && !car.manual && car.silent_s < PAUSED_AFTER_S;
  speedChart.add(...(isLive ? [car.now.speed_mph, car.now.target_mph] : []));
  latencyChart.add(...(isLive ? [car.latency_ms, car.worst_latency_ms] : []));
  if (!car) return;

  showCarNumbers(answer.cars, car.number);
  showMessage("fault", car.fault);
  const activity = isLive ? (car.fault ? "Fail-safe" : "Driving") : "Paused";
  $("state").textContent = car.manual ? "Manual" : activity;
  if (!car.now) return;
  const degrees = car.now.steering * FULL_LOCK_DEG;
  $("speed").textContent = `${car.now.speed_mph.toFixed(1)} mph`;
  $("steering").textContent = `${Math.abs(degrees).toFixed(1)}° ${degrees < 0 ? "left" : "right"}`;
  $("throttle").textContent = `${Math.round(car.now.throttle * 100)} %`;
  if (car.jpeg) await drawCamera($("camera"), car.jpeg, car.now.steering);
}

function showCarNumbers(numbers, shown) {
  const picker = $("car-number");
  $("car-picker").hidden = numbers.length < 2;
  if ([...picker.options].map((option) => option.value).join() === numbers.join()) return;
  picker.replaceChildren(...numbers.map((number) => new Option(number, number, false, number === shown)));
}

async function refreshServices() {
  const services = await look("api/services");
  showHealth("gateway", Boolean(services));
  for (const name of ["inference", "controller"]) showHealth(name, services && Boolean(services[name]));
  $("token-box").hidden = !services?.needs_token;
  $("set-speed").disabled = !services?.controller;
  if (services?.controller && !isChoosingSpeed) {
    $("set-speed").value = services.controller.speed_mph;
    $("set-speed-value").value = `${services.controller.speed_mph} mph`;
  }
  showModels(services?.inference);
}

function showModels(catalogue) {
  if (JSON.stringify(catalogue) === shownCatalogue) return; // Redrawing would lose the focus.
  shownCatalogue = JSON.stringify(catalogue);
  $("rollback").disabled = !catalogue?.previous;
  $("rollback").title = catalogue?.previous ? `Back to ${catalogue.previous}` : "";
  $("models").replaceChildren(...(catalogue?.models ?? []).map((model) => modelRow(model, catalogue)));
}

function modelRow({ name, refusal }, catalogue) {
  const row = element("li");
  const activate = () => change("api/models/activate", { name });
  row.append(
    element("span", { textContent: name }),
    name === catalogue.active
      ? element("span", { className: "active", textContent: `active, on ${catalogue.device}` })
      : element("button", { textContent: "Activate", disabled: Boolean(refusal), onclick: activate }),
  );
  const note = refusal ? `Refused: ${refusal}` : name === catalogue.shadow && "Watching in the shadow";
  if (note) row.append(element("small", { textContent: note }));
  return row;
}

async function repeat(refresh, periodMs) {
  for (;;) {
    if (!document.hidden) await refresh().catch(console.error);
    await new Promise((resolve) => setTimeout(resolve, periodMs));
  }
}

$("car-command").textContent = `clonedrive car --gateway ${location.hostname}:${location.port || 80}`;
$("rollback").onclick = () => change("api/models/rollback");
$("set-speed").oninput = ({ target }) => {
  isChoosingSpeed = true;
  $("set-speed-value").value = `${target.value} mph`;
};
$("set-speed").onchange = ({ target }) => {
  isChoosingSpeed = false;
  change("api/speed", { speed_mph: target.valueAsNumber });
};
repeat(refreshCar, CAR_POLL_MS);
repeat(refreshServices, SERVICE_POLL_MS);
