// Builds nodes and formats values. Strings only ever become text nodes, so users' text cannot
// inject markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child != null));
  return node;
}

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function button(className, onClick, ...children) {
  const node = element("button", className, ...children);
  node.type = "button";
  node.addEventListener("click", onClick);
  return node;
}

export const figure = (name, ...value) =>
  element("div", "", element("dt", "", name), element("dd", "", ...value));

export const fixed = (value, digits = 2) =>
  value == null ? "–" : value.toFixed(digits).replace("-", "−");

export const count = (value, noun) =>
  `${value.toLocaleString("en")} ${noun}${value === 1 ? "" : "s"}`;

export const inHundred = (rate) => fixed(rate == null ? null : 100 * rate, 1);

export const moment = (seconds) =>
  new Date(1000 * seconds).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });

// Formats the select fields of a scenario or an arm, and shortens long values.
export const fieldsOf = (select) =>
  Object.entries(select)
    .map(([name, value]) => `${name} ${JSON.stringify(value).replace(/^(.{60}).+/s, "$1…")}`)
    .join(", ");

export function tableRow(heading, ...cells) {
  const first = element("th", "", ...heading);
  first.scope = "row";
  return element("tr", "", first, ...cells.map((c) => element("td", "", c?.toLocaleString("en") ?? "–")));
}

// Replaces an element's children. If a button had the focus, the new button of the same name gets
// it.
export function redraw(id, children) {
  const nameOf = (node) => node.ariaLabel ?? node.textContent;
  const focused = byId(id).contains(document.activeElement) ? nameOf(document.activeElement) : null;
  byId(id).replaceChildren(...children);
  const buttons = [...byId(id).querySelectorAll("button")];
  buttons.find((node) => nameOf(node) === focused)?.focus({ preventScroll: true });
}

const drawn = new Map();

// Whether `data` differs from the last call for this `part`. Redrawing an unchanged part would drop
// the reader's focus and selection at every poll.
export function hasChanged(part, ...data) {
  const text = JSON.stringify(data);
  if (drawn.get(part) === text) return false;
  drawn.set(part, text);
  return true;
}
