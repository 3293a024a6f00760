// The swap history, and a notice of each automatic rollback.

import { onServices } from "./gateway.js";
import { $, logEntry, showText, whenChanged } from "./page.js";

const SHORT_HASH = 8;
const LOOK_TIMEOUT_MS = 3000;

function entry({ time, model, sha256, source, outcome, reason }) {
  const name = sha256 ? `${model} (${sha256.slice(0, SHORT_HASH)})` : model;
  const words = `${name}: ${outcome.replace("_", " ")}, by ${source}${reason && ": "}${reason}`;
  return logEntry(new Date(time), words, outcome);
}

const show = whenChanged((changes) => {
  $("history").replaceChildren(...changes.map(entry).reverse());
  const last = changes.findLast(({ outcome }) => ["activated", "promoted", "rolled_back"].includes(outcome));
  const isAutomatic = last?.outcome === "rolled_back" && ["automatic", "rollout"].includes(last.source);
  const when = isAutomatic && new Date(last.time).toLocaleTimeString();
  showText("automatic-rollback", isAutomatic ? `${last.model} was rolled back automatically at ${when}: ${last.reason}.` : "");
});

// What is shown stays while the server does not answer.
async function refreshHistory() {
  const answer = await fetch("api/models/history", { signal: AbortSignal.timeout(LOOK_TIMEOUT_MS) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  if (answer) show(answer.changes);
}

onServices(refreshHistory);
