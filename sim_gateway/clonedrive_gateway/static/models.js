// The store's versions: which one steers, how each has driven, and the rollouts.

import { change, onServices } from "./gateway.js";
import { $, capitalised, counted, element, keepingFocus, oncePerClick, showText, whenChanged } from "./page.js";

const SHORT_HASH = 8;
const ROWS_SHOWN = 50;
const ROLLBACK_SETTLES_MS = 2000; // A click that was meant for one model must not hit the next.
const STEPS = {
  shadow: "is in the shadow of a guarded rollout",
  trial: "is on trial with one car, and the safety driver helps it",
  probation: "is on probation, and the safety driver helps it",
  promoted: "was promoted",
  refused: "was refused",
  rolled_back: "was rolled back",
  cancelled: "had its rollout cancelled",
};
const MARKS = { kept_out: "kept out", rolled_back: "rolled back", recovered: "record lost" };

let rollback = { sha256: undefined, readyMs: 0 };

const isOpen = ({ step }) => ["shadow", "trial", "probation"].includes(step);
const keyOf = ({ name, sha256 }) => `${name} ${sha256}`;

async function changeModels(action, body, name) {
  showText("model-status", name && `Checking ${name}…`);
  await change({ path: `api/models/${action}`, body, service: "inference", place: "model-error" });
  showText("model-status", "");
}

function actionsFor(version, isHelped) {
  const { name, role, status, target } = version;
  const button = (textContent, action, more, title = "") => {
    const act = () => changeModels(action, { name: target, ...more }, more?.name ?? name);
    return element("button", { textContent, title, onclick: oncePerClick(act) });
  };
  const insist = (words) => button(words, "activate", { unguarded: true }, "It steers with no probation and no help");
  const actions = element("div", { className: "actions" });
  if (role === "active") {
    if (isHelped) actions.append(insist("Let it steer unguarded"));
    return actions;
  }
  const isWatched = ["shadow", "candidate"].includes(role);
  actions.append(status === "kept_out" ? insist("Insist, unguarded") : button(isWatched ? "Promote" : "Activate", "activate"));
  if (role === "candidate") return actions;
  actions.append(
    button("Try guarded", "activate", { guarded: true }),
    role === "shadow" ? button("End shadow", "shadow", { name: "" }) : button("Shadow", "shadow"),
  );
  return actions;
}

const note = (textContent, className = "") => element("small", { textContent, className });

function versionRow(version, { device, isHelped }) {
  const { name, sha256, role, status, reason, added, source, parent } = version;
  const row = element("li", { tabIndex: -1 });
  row.dataset.key = keyOf(version);
  row.append(element("span", { textContent: name }));
  if (role === "active") row.append(element("span", { className: "active", textContent: `active, on ${device}` }));
  else if (status in MARKS) row.append(element("span", { className: "out", textContent: MARKS[status] }));
  const came = added && `${new Date(added).toLocaleDateString()} by ${source}`;
  row.append(note([sha256.slice(0, SHORT_HASH), came, parent && `from ${parent}`].filter(Boolean).join(", ")), note("", "record"));
  if (status in MARKS) row.append(note(`${capitalised(reason)}.`, "reason"));
  if (role === "shadow") row.append(note("In the shadow: its path is the orange one", "shadow"));
  row.append(actionsFor(version, isHelped));
  return row;
}

function refusalRow({ name, refusal }) {
  const row = element("li");
  row.append(element("span", { textContent: name }), element("span", { className: "out", textContent: "file refused" }));
  row.append(note(`${capitalised(refusal)}.`, "reason"));
  return row;
}

const showRows = whenChanged(({ versions, refusals, ...more }) => {
  const rank = ({ role }) => ["previous", "shadow", "candidate", "active"].indexOf(role);
  const inUseFirst = versions.toReversed().sort((first, second) => rank(second) - rank(first));
  const rows = inUseFirst.slice(0, ROWS_SHOWN).map((version) => versionRow(version, more));
  const unshown = versions.length - rows.length;
  keepingFocus($("models"), () => $("models").replaceChildren(...rows, ...refusals.map(refusalRow)));
  showText("unshown-models", unshown ? `${counted(unshown, "older version")} more: \`models list\` has them all.` : "");
});

function recordInWords({ takeovers, departures, interventions, metres }) {
  const counts = [counted(departures, "departure"), counted(interventions, "intervention"), counted(takeovers, "takeover")];
  return metres || departures || interventions || takeovers ? `${(metres / 1000).toFixed(2)} km: ${counts.join(", ")}` : "";
}

function showVersions({ versions = [], models = [], rollouts = [], device }) {
  const meant = new Set(models.map(keyOf));
  // The counts change at each look, and the rows are drawn again only when more than those has.
  const rows = versions.map(({ metres, departures, interventions, takeovers, ...version }) => ({
    ...version,
    target: meant.has(keyOf(version)) && !(version.status in MARKS) ? version.name : version.sha256 || version.name,
  }));
  const isHelped = rollouts.some(({ step }) => step === "probation");
  showRows({ versions: rows, refusals: models.filter(({ refusal }) => refusal), device, isHelped });
  const byKey = new Map(versions.map((version) => [keyOf(version), version]));
  for (const record of $("models").querySelectorAll(".record")) {
    record.textContent = recordInWords(byKey.get(record.parentElement.dataset.key));
  }
}

function showRollback({ versions = [], previous }) {
  const candidate = versions.find(({ role }) => role === "candidate");
  const target = candidate ?? (previous ? versions.find(({ role }) => role === "active") : undefined);
  if (target?.sha256 !== rollback.sha256) {
    const isFirstLook = rollback.sha256 === undefined;
    rollback = { sha256: target?.sha256, readyMs: isFirstLook ? 0 : performance.now() + ROLLBACK_SETTLES_MS };
  }
  $("rollback").disabled = !target || performance.now() < rollback.readyMs;
  $("rollback").title = candidate ? `End the rollout of ${candidate.name}` : target ? `From ${target.name} back to ${previous}` : "";
}

// Those under way; or else the last, for as long as its outcome stands.
function rolloutsToShow({ rollouts = [], versions = [] }) {
  const open = rollouts.filter(isOpen);
  const active = versions.find(({ role }) => role === "active");
  const stands = ({ step, sha256 }) => (step === "promoted") === (sha256 === active?.sha256);
  return open.length ? open : rollouts.slice(-1).filter(stands);
}

function showRollouts(catalogue) {
  const shown = rolloutsToShow(catalogue);
  const isBlind = catalogue.road_monitor !== "on";
  const step = ({ step }) => (isBlind ? STEPS[step].split(",")[0] : STEPS[step]);
  showText("rollout", shown.map((rollout) => `${rollout.model} ${step(rollout)}: ${rollout.reason}.`).join(" "));
  const last = shown.at(-1);
  $("rollout").className = !last || isOpen(last) ? "" : last.step === "promoted" ? "promoted" : "failed";
  $("trial").hidden = !["trial", "probation"].includes(last?.step);
  if (last) $("trial").value = last.metres / last.trial_metres;
}

function showHeader({ active, rollouts = [] }) {
  const trial = rollouts.find(({ step }) => step === "trial");
  const isOnProbation = rollouts.some(({ step }) => step === "probation");
  $("steers").hidden = !active;
  $("active-model").textContent = trial ? trial.model : (active ?? "");
  $("steering-note").textContent = trial ? ` on trial with one car, and ${active} any others` : isOnProbation ? " on probation" : "";
}

$("rollback").onclick = oncePerClick(() => changeModels("rollback", { expected_sha256: rollback.sha256 }));

onServices((services) => {
  const catalogue = services?.inference ?? {};
  const storeFault = catalogue.store_fault && `The store cannot save changes: ${catalogue.store_fault}`;
  showText("model-failure", catalogue.failure || storeFault);
  showHeader(catalogue);
  showRollback(catalogue);
  showRollouts(catalogue);
  showVersions(catalogue);
  $("device-note").textContent = catalogue.device_note ? `On ${catalogue.device}: ${catalogue.device_note}.` : "";
});
