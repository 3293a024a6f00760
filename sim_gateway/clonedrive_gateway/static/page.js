// What every part of the page needs. Names and messages are set as text, never as HTML.

export const $ = (id) => document.getElementById(id);
export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// An entry of a list of events.
export function logEntry(date, text, className) {
  const entry = element("li", { className });
  entry.append(element("time", { textContent: date.toLocaleString([], { dateStyle: "short", timeStyle: "medium" }) }), text);
  return entry;
}

// `draw` runs only when its argument changes, as redrawing would lose the focus and the selection.
export function whenChanged(draw) {
  let drawn;
  return (value) => {
    if (JSON.stringify(value ?? null) === drawn) return;
    drawn = JSON.stringify(value ?? null);
    draw(value);
  };
}

// Redraws a list, and puts the focus back in the row that had it. Rows have a `data-key`.
export function keepingFocus(list, redraw) {
  const row = list.contains(document.activeElement) && document.activeElement.closest("li");
  const place = row ? [...row.querySelectorAll("button")].indexOf(document.activeElement) : -1;
  redraw();
  const again = row && [...list.children].find(({ dataset }) => dataset.key === row.dataset.key);
  if (again) (again.querySelectorAll("button")[place] ?? again).focus({ preventScroll: true });
}

// The same text is left alone, so that a selection in it survives.
export function showText(id, text) {
  if ($(id).textContent !== (text ?? "")) $(id).textContent = text ?? "";
  $(id).hidden = !text;
}

// A double click counts once, and so does a click while the last one is still at work.
export function oncePerClick(act) {
  let isBusy = false;
  return async ({ detail: clicks }) => {
    if (isBusy || clicks > 1) return;
    isBusy = true;
    await act().finally(() => (isBusy = false));
  };
}
