// Asking the gateway, and showing each refusal beside its control for as long as its cause lasts.

import { $, capitalised, showText } from "./page.js";

const LOOK_TIMEOUT_MS = 3000;
const REFUSAL_SHOWN_MS = 20000;
const UNAUTHORISED = 401;
const NEEDS_TOKEN = "This needs the token. Type it into the Token box.";
const WRONG_TOKEN = "This needs the token, and the one in the Token box is wrong.";
const NO_TOKEN_EXISTS = "This gateway is open to other machines and has no token, so it takes no changes. Start it with --token.";
const NAMES = { gateway: "The gateway", inference: "The inference server", controller: "The speed controller" };
const UNKNOWN_OUTCOME = "so the change may or may not have been made. This page shows which, once it is heard.";
const TIMED_OUT = 504;

const listeners = [];
const errors = new Map(); // By the id of the place that shows one: whether it is over.
let hasToken = true;
let looksAsked = 0;
let newestLookShown = 0;

export const token = () => $("token").value.trim();
export const tokenRefusal = () => (!hasToken ? NO_TOKEN_EXISTS : token() ? WRONG_TOKEN : NEEDS_TOKEN);

// A header can hold only Latin letters, and no other token can be right.
function credentials() {
  return /^[ -~]+$/.test(token()) ? { Authorization: `Bearer ${token()}` } : {};
}

// `listener` gets what /api/services gives, or null while the gateway is down.
export function onServices(listener) {
  listeners.push(listener);
}

// It gives the answer, or null.
export function look(path) {
  return fetch(path, { headers: credentials(), signal: AbortSignal.timeout(LOOK_TIMEOUT_MS) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
}

export async function refresh() {
  const number = ++looksAsked;
  const services = await look("api/services");
  if (number < newestLookShown) return services; // It was overtaken.
  newestLookShown = number;
  hasToken = services?.has_token ?? hasToken;
  for (const [place, isOver] of errors) if (isOver(services)) clearError(place);
  for (const listener of listeners) listener(services);
  return services;
}

export function showError(place, text, isOver = () => false) {
  showText(place, text);
  errors.set(place, isOver);
  $(place).scrollIntoView({ block: "nearest" });
}

export function clearError(place) {
  showText(place, "");
  errors.delete(place);
}

// `service` does the work, and `place` shows why not. A file's reason stays until the next file.
// It gives the answer, or null.
export async function change({ path, body = {}, service = "gateway", place }) {
  const isFile = body instanceof File;
  const headers = { "Content-Type": isFile ? "application/octet-stream" : "application/json", ...credentials() };
  const aboutToken = tokenRefusal();
  clearError(place);
  const response = await fetch(path, { method: "POST", headers, body: isFile ? body : JSON.stringify(body) }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  const services = await refresh();
  if (response?.ok) return answer;

  const isUp = (now) => Boolean(service === "gateway" ? now : now?.[service]);
  const untilMs = isFile ? Infinity : performance.now() + REFUSAL_SHOWN_MS;
  const isOver = () => performance.now() > untilMs;
  if (response?.status === UNAUTHORISED || (!response && services?.token_is_lacking)) {
    showError(place, aboutToken, (now) => now?.token_is_lacking === false);
  } else if (!answer?.error || response.status === TIMED_OUT) {
    // Only a refusal proves that nothing was changed.
    const silent = NAMES[answer?.error ? service : "gateway"];
    showError(place, `${silent} did not answer, ${UNKNOWN_OUTCOME}`, isUp(services) ? isOver : isUp);
  } else {
    showError(place, isFile ? `${body.name}: ${answer.error}` : capitalised(answer.error), isOver);
  }
  return null;
}
