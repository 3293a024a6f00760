// The slider. It follows the real set speed, except while the user is choosing one.

import { change, onServices } from "./gateway.js";
import { $ } from "./page.js";

const slider = $("set-speed");
let isHeld = false;
let isSending = false;
let unsentMph = null;
let realMph = null;

function show() {
  if (realMph !== null && !isHeld && !isSending) slider.value = realMph;
  $("set-speed-value").value = realMph === null ? "" : `${isHeld || isSending ? slider.value : realMph} mph`;
}

// One change at a time, and then the newest, so that no key press is overtaken by an older one.
async function send(mph) {
  unsentMph = mph;
  if (isSending) return show();
  isSending = true;
  show();
  while (unsentMph !== null) {
    const body = { speed_mph: unsentMph };
    unsentMph = null;
    await change({ path: "api/speed", body, service: "controller", place: "speed-error" });
  }
  isSending = false;
  show();
}

// A drag that ends where it began sends no change event, so the pointer itself is followed.
function letGo() {
  if (!isHeld) return;
  setTimeout(() => (isHeld = false)); // After the change event, if there is one.
  $("camera").focus({ preventScroll: true }); // Or the arrows would move the slider.
}

slider.onpointerdown = () => (isHeld = true);
for (const event of ["pointerup", "pointercancel", "blur"]) addEventListener(event, letGo);
slider.oninput = () => isHeld && show();
slider.onchange = () => send(slider.valueAsNumber);

onServices((services) => {
  realMph = services?.controller?.speed_mph ?? null;
  slider.disabled = realMph === null;
  show();
});
