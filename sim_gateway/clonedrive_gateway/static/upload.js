// Adding models, by a drop or the file chooser.

import { change, onServices, showError } from "./gateway.js";
import { $, showText } from "./page.js";

const MEGABYTE = 1 << 20;

let maxModelBytes = Infinity;

function showProgress(sentences) {
  showText("uploaded", sentences.join(" "));
  $("uploaded").scrollIntoView({ block: "nearest" });
}

const outcomeIn = ({ added_as }, use) => `Added as ${added_as}${use === "guarded" ? ", for a guarded rollout" : ""}.`;

// It gives the store's catalogue, or null with the reason on the page.
async function send(file, use) {
  if (file.size > maxModelBytes) {
    showError("upload-error", `${file.name}: it is larger than the limit of ${maxModelBytes / MEGABYTE} MB`);
    return null;
  }
  const path = `api/models?${new URLSearchParams({ name: file.name, use })}`;
  return change({ path, body: file, service: "inference", place: "upload-error" });
}

// Of several, nothing says which is meant, so they are only stored.
async function upload(files) {
  const use = files.length > 1 ? "store" : $("upload-use").value;
  const added = [];
  const refusals = [];
  for (const file of files) {
    showProgress([...added, `Checking ${file.name}…`]);
    const catalogue = await send(file, use);
    if (catalogue) added.push(outcomeIn(catalogue, use));
    else refusals.push($("upload-error").textContent);
  }
  showProgress(use === "store" && added.length ? [...added, "They are only stored: choose one in the list."] : added);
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
