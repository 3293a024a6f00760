// The stored models: which one steers, how each has driven, and the guarded rollout.

import { change, onServices } from "./gateway.js";
import { $, counted, element, oncePerClick, showText, whenChanged } from "./page.js";

const SHORTEST_FOR_A_RATE_KM = 0.05;
const STEPS = {
  shadow: "is in the shadow of a guarded rollout",
  trial: "is on trial",
  promoted: "was promoted",
  refused: "was refused",
  rolled_back: "was rolled back",
  cancelled: "had its rollout cancelled",
};

let expectedSha256 = null; // Two people who both roll back must not go back twice.
let firstProcessId;

const isOpen = (rollout) => ["shadow", "trial"].includes(rollout?.step);

async function changeModels(action, body) {
  showText("model-status", body.name && `Checking ${body.name}…`);
  await change({ path: `api/models/${action}`, body, service: "inference", place: "model-error" });
  showText("model-status", "");
}

function actionsFor({ name, refusal }, { shadow, candidate }) {
  const button = (textContent, action, body) =>
    element("button", { textContent, disabled: Boolean(refusal && body.name), onclick: oncePerClick(() => changeModels(action, body)) });
  const actions = element("div", { className: "actions" });
  actions.append(button([shadow, candidate].includes(name) ? "Promote" : "Activate", "activate", { name }));
  if (name === candidate) return actions;
  actions.append(
    button("Try guarded", "activate", { name, guarded: true }),
    name === shadow ? button("End shadow", "shadow", { name: "" }) : button("Shadow", "shadow", { name }),
  );
  return actions;
}

function modelRow(model, roles) {
  const { name, refusal } = model;
  const isInUse = [roles.active, roles.shadow, roles.candidate].includes(name);
  const note = (textContent, className = "") => element("small", { textContent, className });
  const record = note("", "takeovers");
  record.dataset.model = name;
  const row = element("li");
  row.append(element("span", { textContent: name }));
  if (name === roles.active) row.append(element("span", { className: "active", textContent: `active, on ${roles.device}` }));
  row.append(record);
  if (refusal) row.append(note(isInUse ? `A newer file of this name was not taken: ${refusal}` : `Refused: ${refusal}`));
  if (name === roles.shadow) row.append(note("In the shadow: its path is the orange one", "shadow"));
  if (name !== roles.active) row.append(actionsFor(model, roles));
  return row;
}

const showRows = whenChanged(({ models = [], ...roles }) => {
  const rank = ({ name }) => [roles.shadow, roles.candidate, roles.active].indexOf(name);
  const inUseFirst = [...models].sort((one, other) => rank(other) - rank(one));
  $("models").replaceChildren(...inUseFirst.map((model) => modelRow(model, roles)));
});

function showCatalogue({ models, active, previous, shadow, device, rollout, failure }) {
  const candidate = isOpen(rollout) ? rollout.model : undefined;
  $("steers").hidden = !active;
  $("active-model").textContent = active ?? "";
  $("rollback").disabled = !previous && !candidate;
  $("rollback").title = candidate ? `End the rollout of ${candidate}` : previous ? `Back to ${previous}` : "";
  expectedSha256 = candidate ? null : models?.find(({ name }) => name === active)?.sha256;
  showText("model-failure", failure);
  showRows({ models, active, shadow, device, candidate });
}

function showRollout(rollout) {
  showText("rollout", rollout && `${rollout.model} ${STEPS[rollout.step]}: ${rollout.reason}.`);
  $("rollout").className = isOpen(rollout) ? "" : rollout?.step === "promoted" ? "promoted" : "failed";
  $("trial").hidden = rollout?.step !== "trial";
  if (rollout) $("trial").value = rollout.metres / rollout.trial_metres;
}

function recordInWords({ takeovers, departures, interventions, km }) {
  const rate = takeovers && km >= SHORTEST_FOR_A_RATE_KM ? ` (${(takeovers / km).toFixed(1)} a km)` : "";
  const counts = [counted(departures, "departure"), counted(interventions, "intervention"), counted(takeovers, "takeover")];
  return `${km.toFixed(2)} km: ${counts.join(", ")}${rate}`;
}

function showRecords({ takeovers, process_id, started_s }) {
  const records = new Map(Object.entries(takeovers));
  for (const note of $("models").querySelectorAll(".takeovers")) {
    const record = records.get(note.dataset.model);
    note.textContent = record ? recordInWords(record) : "";
  }
  firstProcessId ??= process_id;
  const since = `${process_id === firstProcessId ? "started" : "restarted"} at ${new Date(1000 * started_s).toLocaleTimeString()}`;
  showText("counted-since", `The counts are since the gateway ${since}.`);
}

$("rollback").onclick = oncePerClick(() => changeModels("rollback", { expected_sha256: expectedSha256 }));

onServices((services) => {
  showCatalogue(services?.inference ?? {});
  showRollout(services?.inference?.rollout);
  if (services) showRecords(services);
});
