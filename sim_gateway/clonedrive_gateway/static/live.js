// The page asks for all that it shows, so the gateway does nothing for one that is closed or hidden.

import { watchFrames } from "./car.js";
import { onServices, refresh } from "./gateway.js";
import "./history.js";
import "./models.js";
import { $, sleep } from "./page.js";
import "./recording.js";
import "./set_speed.js";
import "./token.js";
import "./upload.js";

const SERVICE_POLL_MS = 1000;
const RETRY_MS = 500;

// `isUp` is null for a service behind a gateway that is down.
function showHealth(service, isUp) {
  $(`health-${service}`).className = isUp === null ? "" : isUp ? "up" : "down";
}

async function repeat(look, periodMs) {
  for (;;) {
    if (!document.hidden) await look().catch(console.error);
    await sleep(periodMs);
  }
}

onServices((services) => {
  showHealth("gateway", Boolean(services));
  for (const name of ["inference", "controller"]) showHealth(name, services && Boolean(services[name]));
});
repeat(watchFrames, RETRY_MS);
repeat(refresh, SERVICE_POLL_MS);
