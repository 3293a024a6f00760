// Recording a run, and the command that learns from it.

import { change, onServices, showError } from "./gateway.js";
import { $, element, oncePerClick, showText, whenChanged } from "./page.js";

const INVITATION = $("recorded").textContent;

let running = null; // The latest that was heard of the recording under way, and the gateway's id.

function countsOf({ frames, frames_by_person, frames_by_safety_driver }) {
  const bySafetyDriver = frames_by_safety_driver ? ` and ${frames_by_safety_driver} the safety driver's` : "";
  return `${frames} frames, ${frames_by_person} of them yours${bySafetyDriver}`;
}

function summary(run, { fewest_to_learn_from, fault }) {
  if (fault) return `Cannot write: ${fault}`;
  const next = `Learning needs ${fewest_to_learn_from} corrected frames: take the wheel while it records, or switch the safety driver on.`;
  return `${countsOf(run)}, in ${run.folder}. ${run.learn ? "To learn from them:" : next}`;
}

const showEarlierRuns = whenChanged((runs) => {
  const entry = (run) => {
    const item = element("li", { textContent: `Earlier: ${countsOf(run)}, in ${run.folder}. ` });
    item.append(element("code", { textContent: run.learn ?? "" }));
    return item;
  };
  $("earlier-runs").replaceChildren(...runs.map(entry).reverse());
});

$("record").onclick = oncePerClick(() => change({ path: "api/recording", body: { on: !running }, place: "record-error" }));

onServices((services) => {
  $("record").disabled = !services;
  if (!services) return;
  const { recording, process_id, runs } = services;
  if (running && running.process_id !== process_id && running.folder !== recording.folder) {
    const text = `The gateway restarted, which stopped the recording. What it had is in ${running.folder}.`;
    showError("record-error", text, (now) => Boolean(now?.recording.folder));
  }
  running = recording.folder ? { folder: recording.folder, process_id } : null;
  $("record").textContent = running ? "Stop" : "Record";
  $("record").classList.toggle("on", Boolean(running));
  showText("recorded", runs.length ? summary(runs.at(-1), recording) : INVITATION);
  showText("learn-command", runs.at(-1)?.learn);
  showEarlierRuns(runs.slice(0, -1));
});
