// The swap history, asked for only while it is open.

import { onServices } from "./gateway.js";
import { $, logEntry, whenChanged } from "./page.js";

const SHORT_HASH = 8;

function entry({ time, model, sha256, source, outcome, reason }) {
  const name = sha256 ? `${model} (${sha256.slice(0, SHORT_HASH)})` : model;
  const words = `${name}: ${outcome.replace("_", " ")}, by ${source}${reason && ": "}${reason}`;
  return logEntry(new Date(time), words, outcome);
}

const show = whenChanged((changes) => $("history").replaceChildren(...changes.map(entry).reverse()));

async function refreshHistory() {
  if (!$("history-box").open) return;
  const answer = await fetch("api/models/history").then((response) => response.json()).catch(() => null);
  if (answer) show(answer.changes);
}

$("history-box").ontoggle = refreshHistory;
onServices(refreshHistory);
