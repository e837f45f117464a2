// Plain top-k beside the curated list, and the figures that compare them.

import { button, byId, element, fixed } from "./dom.js";

const TITLE_FIELDS = ["title", "name", "headline", "text"];
const MAX_TITLE = 200;
const MAX_LABELS = 4;

export function drawLists(preview, onLike) {
  const curated = new Set(preview.curated.map((item) => item.id));

  fill("top-k", preview.top_k, (item) =>
    row(item, curated.has(item.id) ? "" : "dropped", onLike, element("p", "detail", labelsOf(item))),
  );
  fill("curated", preview.curated, (item) => {
    const reason = element("p", "detail reason", item.reason);
    reason.title = item.reason;
    const gain = element("span", "badge", `gain ${fixed(item.gain)}`);
    return row(item, item.top_k_rank ? "" : "lifted", onLike, gain, reason);
  });

  const { top_k_similarity: before, curated_similarity: after, overlap } = preview;
  byId("quality").replaceChildren(
    figure("Similarity in the list", element("span", "before", `${fixed(before)} → `), fixed(after)),
    figure("Shared with top-k", `${Math.round(100 * overlap)}%`),
  );
}

export function clearLists() {
  for (const id of ["top-k", "curated", "quality"]) byId(id).replaceChildren();
}

function fill(id, items, draw) {
  const rows = items.length ? items.map(draw) : [element("p", "note", "No item can be picked.")];
  byId(id).replaceChildren(...rows);
}

function row(item, className, onLike, ...details) {
  const title = button("title", () => onLike({ id: item.id, title: titleOf(item) }), titleOf(item));
  title.title = [titleOf(item), labelsOf(item), `id ${item.id}`].filter(Boolean).join("\n");
  return element("li", className, element("div", "", title, ...details));
}

function figure(name, ...value) {
  return element("div", "", element("dt", "", name), element("dd", "", ...value));
}

function titleOf({ id, payload }) {
  const candidates = [payload, ...TITLE_FIELDS.map((field) => payload?.[field])];
  return (candidates.find((text) => typeof text === "string" && text) ?? id).slice(0, MAX_TITLE);
}

function labelsOf({ topics, groups }) {
  const strongest = Object.keys(topics).sort((a, b) => topics[b] - topics[a]);
  const named = Object.entries(groups).map(([key, label]) => `${key} ${label}`);
  return [...strongest, ...named].slice(0, MAX_LABELS).join(" · ");
}
