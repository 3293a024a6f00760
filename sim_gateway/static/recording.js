// Recording a run, and the command that learns from it.

import { change, onServices, showError } from "./gateway.js";
import { $, oncePerClick, showText } from "./page.js";

let running = null; // The latest that was heard of the recording under way, and the gateway's life.

function summary({ frames, frames_by_person, fewest_to_learn_from, fault }) {
  if (fault) return `Cannot write: ${fault}`;
  const counts = `${frames} frames, ${frames_by_person} of them yours`;
  if (frames_by_person >= fewest_to_learn_from) return `${counts}. To learn from them:`;
  return `${counts}. Learning needs ${fewest_to_learn_from} of yours: take the wheel while it records.`;
}

$("record").onclick = oncePerClick(() => change({ path: "api/recording", body: { on: !running }, place: "record-error" }));

onServices((services) => {
  $("record").disabled = !services;
  if (!services) return;
  const { recording, life, commands } = services;
  if (running && running.life !== life && running.folder !== recording.folder) {
    const text = `The gateway restarted, which stopped the recording. What it had is in ${running.folder}.`;
    showError("record-error", text, (now) => Boolean(now?.recording.folder));
  }
  running = recording.folder ? { folder: recording.folder, life } : null;
  $("record").textContent = running ? "Stop" : "Record";
  $("record").classList.toggle("on", Boolean(running));
  if (!running && !recording.frames) return; // What a restart cut short can still be learnt from.
  showText("recorded", summary(recording));
  showText("learn-command", commands.learn);
});
