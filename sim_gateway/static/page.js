// What every part of the page needs. Names and messages are set as text, never as HTML.

export const $ = (id) => document.getElementById(id);
export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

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
