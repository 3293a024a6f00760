// The stored models: which one steers, how each has done, and adding another.

import { change, onServices, showError } from "./gateway.js";
import { $, counted, element, oncePerClick, showText } from "./page.js";

const SHORTEST_FOR_A_RATE_KM = 0.05;
const MEGABYTE = 1 << 20;

let shownCatalogue;
let maxModelBytes = Infinity;

const changeModels = (path, body) => change({ path, body, service: "inference", place: "model-error" });

function modelRow({ name, refusal }, catalogue) {
  const isShadow = name === catalogue.shadow;
  const action =
    name === catalogue.active
      ? element("span", { className: "active", textContent: `active, on ${catalogue.device}` })
      : element("button", {
          textContent: isShadow ? "Promote" : "Activate",
          disabled: Boolean(refusal),
          onclick: oncePerClick(() => changeModels("api/models/activate", { name })),
        });
  const record = element("small", { className: "takeovers" });
  record.dataset.model = name;
  const row = element("li");
  row.append(element("span", { textContent: name }), action, record);
  if (refusal) row.append(element("small", { textContent: `Refused: ${refusal}` }));
  else if (isShadow) row.append(element("small", { className: "shadow", textContent: "In the shadow: its path is the orange one" }));
  return row;
}

function showCatalogue(catalogue) {
  if (JSON.stringify(catalogue) === shownCatalogue) return; // Redrawing would lose the focus.
  shownCatalogue = JSON.stringify(catalogue);
  $("steers").hidden = !catalogue;
  $("active-model").textContent = catalogue?.active ?? "";
  $("choose").disabled = !catalogue;
  $("rollback").disabled = !catalogue?.previous;
  $("rollback").title = catalogue?.previous ? `Back to ${catalogue.previous}` : "";
  const rank = ({ name }) => [catalogue.shadow, catalogue.active].indexOf(name);
  const inUseFirst = [...(catalogue?.models ?? [])].sort((one, other) => rank(other) - rank(one));
  $("models").replaceChildren(...inUseFirst.map((model) => modelRow(model, catalogue)));
}

function recordInWords({ takeovers, departures, km }) {
  const rate = km >= SHORTEST_FOR_A_RATE_KM ? `: ${(takeovers / km).toFixed(1)} a km` : "";
  const offRoad = departures ? `. ${counted(departures, "departure")}` : "";
  return `${counted(takeovers, "takeover")} in ${km.toFixed(2)} km${rate}${offRoad}`;
}

async function upload(file) {
  if (!file) return;
  showText("uploaded", "");
  if (file.size > maxModelBytes) {
    return showError("upload-error", `${file.name}: it is larger than the limit of ${maxModelBytes / MEGABYTE} MB`);
  }
  const use = $("upload-use").value;
  showText("uploaded", `Checking ${file.name}…`);
  const path = `api/models?${new URLSearchParams({ name: file.name, use })}`;
  const catalogue = await change({ path, body: file, service: "inference", place: "upload-error" });
  showText("uploaded", catalogue && `Added as ${use === "shadow" ? catalogue.shadow : catalogue.active}.`);
}

$("rollback").onclick = oncePerClick(() => changeModels("api/models/rollback"));
$("choose").onclick = () => $("file").click();
$("file").onchange = async ({ target }) => {
  await upload(target.files[0]);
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
  upload(event.dataTransfer.files[0]);
});

onServices((services) => {
  showCatalogue(services?.inference);
  if (!services) return;
  maxModelBytes = services.max_model_bytes;
  showText("push-command", services.commands.push);
  const tallies = new Map(Object.entries(services.takeovers));
  for (const note of $("models").querySelectorAll(".takeovers")) {
    const tally = tallies.get(note.dataset.model);
    note.textContent = tally ? recordInWords(tally) : "";
  }
});
