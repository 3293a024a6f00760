// Taking the wheel by pointer, arrow keys or a gamepad's stick, and telling the gateway.

const SEND_EVERY_MS = 16; // The gateway gives the wheel back to the model after 0.3 s of silence.
const KEY_TURN_PER_S = 1.2;
const KEY_CENTRE_PER_S = 1.5;
const STICK_DEAD_ZONE = 0.1;
const SWIPE_PX = 8;
const TOUCH_HOLD_MS = 200; // A finger may be about to scroll, so it steers only once it rests or moves sideways.
const ARROWS = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: 0, ArrowDown: 0 };

const clamp = (value, limit = 1) => Math.max(-limit, Math.min(limit, value));
// Fine near the middle, where most driving is, and still full lock at the edge.
const eased = (share) => share * (0.4 + 0.6 * share ** 2);

export class Wheel {
  steering = null; // Null while the model drives.
  #pointer = null;
  #touch = null;
  #keys = new Set();
  #stickIsTrusted = false;
  #updatedMs = 0;

  // `current` gives the steering in force, and `send` is called with each new value.
  constructor(picture, current, send) {
    Object.assign(this, { current, send });
    const point = (event) => {
      const { left, width } = picture.getBoundingClientRect();
      this.#pointer = eased(clamp((2 * (event.clientX - left)) / width - 1));
      this.#update();
    };
    picture.onpointerdown = (event) => {
      if (event.button !== 0) return;
      picture.setPointerCapture(event.pointerId);
      if (event.pointerType !== "touch") return point(event);
      this.#touch = event;
      setTimeout(() => this.#touch === event && this.#pointer === null && point(event), TOUCH_HOLD_MS);
    };
    picture.onpointermove = (event) => {
      const [across, down] = ["clientX", "clientY"].map((axis) => Math.abs(event[axis] - this.#touch?.[axis]));
      if (this.#pointer !== null || across > Math.max(down, SWIPE_PX)) point(event);
      else if (down > SWIPE_PX / 2) this.#touch = null;
    };
    // Else the browser takes a finger that drifts up or down for a scroll, and the wheel is lost.
    picture.addEventListener("touchmove", (event) => this.#pointer !== null && event.preventDefault(), { passive: false });
    picture.onpointerup = picture.onlostpointercapture = () => {
      this.#pointer = this.#touch = null;
      this.#update();
    };
    addEventListener("keydown", (event) => {
      // In a slider or a field the arrows keep their usual job, and ↑ and ↓ do until the wheel is held.
      const isTaken = event.target.matches("input:not([type=checkbox])") || event.altKey || event.metaKey;
      const isScrolling = ARROWS[event.key] === 0 && this.steering === null;
      if (!(event.key in ARROWS) || isTaken || isScrolling || !picture.offsetParent) return;
      event.preventDefault();
      this.#keys.add(event.key);
      this.#update();
    });
    addEventListener("keyup", (event) => this.#keys.delete(event.key) && this.#update());
    addEventListener("blur", () => {
      this.#keys.clear(); // Their release would go to another window.
      this.#pointer = null;
    });
    setInterval(() => this.#update(), SEND_EVERY_MS);
  }

  #update() {
    const nowMs = performance.now();
    const seconds = Math.min((nowMs - this.#updatedMs) / 1000, 0.1);
    this.#updatedMs = nowMs;
    const steering = document.hidden ? null : (this.#pointer ?? this.#byKeys(seconds) ?? this.#byStick());
    if (steering !== null || this.steering !== null) this.send(steering);
    this.steering = steering;
  }

  // A key turns the wheel from where it is, so that taps become smooth steering.
  #byKeys(seconds) {
    if (!this.#keys.size) return null;
    const from = this.steering ?? this.current();
    const direction = [...this.#keys].reduce((sum, key) => sum + ARROWS[key], 0);
    if (direction) return clamp(from + direction * KEY_TURN_PER_S * seconds);
    return this.#keys.has("ArrowDown") ? from - clamp(from, KEY_CENTRE_PER_S * seconds) : from;
  }

  // Any button keeps the wheel while the stick is centred.
  #byStick() {
    const pad = [...(navigator.getGamepads?.() ?? [])].find((candidate) => candidate?.axes.length);
    if (!pad) return null;
    const beyond = Math.max(Math.abs(pad.axes[0]) - STICK_DEAD_ZONE, 0) / (1 - STICK_DEAD_ZONE);
    this.#stickIsTrusted ||= beyond === 0; // Some devices rest with an axis at its end.
    if (!this.#stickIsTrusted || !(beyond || pad.buttons.some((button) => button.pressed))) return null;
    return eased(clamp(Math.sign(pad.axes[0]) * beyond));
  }
}
