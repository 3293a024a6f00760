// Adding models, by a drop or the file chooser.

import { change, onServices, showError } from "./gateway.js";
import { $, showText } from "./page.js";

const MEGABYTE = 1 << 20;

let maxModelBytes = Infinity;

function showProgress(sentences) {
  showText("uploaded", sentences.join(" "));
  $("uploaded").scrollIntoView({ block: "nearest" });
}

function outcomeIn({ rollout, shadow, active }, use) {
  if (use === "shadow") return `Added as ${shadow}.`;
  return rollout?.step === "shadow" ? `Added as ${rollout.model}, for a guarded rollout.` : `Added as ${active}.`;
}

// It gives the store's catalogue, or null with the reason on the page.
async function send(file, use) {
  if (file.size > maxModelBytes) {
    showError("upload-error", `${file.name}: it is larger than the limit of ${maxModelBytes / MEGABYTE} MB`);
    return null;
  }
  const path = `api/models?${new URLSearchParams({ name: file.name, use })}`;
  return change({ path, body: file, service: "inference", place: "upload-error" });
}

// One after another, so all are stored, and the last good one gets the chosen use.
async function upload(files) {
  const use = $("upload-use").value;
  const added = [];
  const refusals = [];
  for (const file of files) {
    showProgress([...added, `Checking ${file.name}…`]);
    const catalogue = await send(file, use);
    if (catalogue) added.push(outcomeIn(catalogue, use));
    else refusals.push($("upload-error").textContent);
  }
  showProgress(added);
  if (files.length > 1 && refusals.length) showError("upload-error", refusals.join(". "));
}

$("choose").onclick = () => $("file").click();
$("file").onchange = async ({ target }) => {
  await upload([...target.files]);
  target.value = ""; // So that the same file can be chosen again.
};
// Anywhere on the page, as a file that misses the box would replace the page.
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  upload([...event.dataTransfer.files]);
});

onServices((services) => {
  $("choose").disabled = !services?.inference;
  if (!services) return;
  maxModelBytes = services.max_model_bytes;
  showText("push-command", services.commands.push);
});
