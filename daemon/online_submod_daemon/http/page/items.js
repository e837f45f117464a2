// How an item is named and explained, in any list.

import { button, element, redraw } from "./dom.js";

const TITLE_FIELDS = ["title", "name", "headline", "text"];
const MAX_TITLE = 200;
const MAX_LABELS = 6;
// The daemon's reasons name an item by its id. These versions, one for each adviser, use its title.
const BECAUSE = {
  neighbours: (title) => ["people who liked ", title, " also liked this"],
  labels: (title) => ["has labels in common with ", title],
  content: (title) => ["similar to ", title],
};

export function fill(id, items, draw, otherwise = "No item can be picked.") {
  redraw(id, items.length ? items.map(draw) : [element("p", "note", otherwise)]);
}

export function row(item, className, onTitle, ...details) {
  const title = button("title", () => onTitle({ id: item.id, title: titleOf(item) }), titleOf(item));
  title.title = [titleOf(item), labelsOf(item), `id ${item.id}`].filter(Boolean).join("\n");
  return element("li", className, element("div", "", title, ...details));
}

export function titleOf({ id, payload }) {
  const candidates = [payload, ...TITLE_FIELDS.map((field) => payload?.[field])];
  return (candidates.find((text) => typeof text === "string" && text) ?? id).slice(0, MAX_TITLE);
}

export function reasonOf({ why, because }) {
  if (why.pinned) return ["pinned"];
  const sentence = because && BECAUSE[why.adviser];
  return sentence ? sentence(element("em", "", titleOf(because))) : [why.reason ?? ""];
}

export function labelsOf({ topics = {}, groups = {} }) {
  const strongest = Object.keys(topics).sort((a, b) => topics[b] - topics[a]);
  const named = Object.entries(groups).map(([key, labels]) => `${key}: ${some([labels].flat(), ", ")}`);
  return some([some(strongest, ", "), ...named].filter(Boolean), " · ");
}

function some(labels, separator) {
  const more = labels.length > MAX_LABELS ? [`${labels.length - MAX_LABELS} more`] : [];
  return [...labels.slice(0, MAX_LABELS), ...more].join(separator);
}
