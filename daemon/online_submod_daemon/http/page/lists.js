// Plain top-k beside the curated list, and the figures that compare them.

import { byId, element, figure, fixed } from "./dom.js";
import { fill, labelsOf, reasonOf, row } from "./items.js";

const LEFT_OUT = {
  copy: "a copy of a pick",
  max_similarity: "too like a pick",
  max_per_group: "its group is full",
  spacing: "its label is too near",
  budget: "over the budget",
  taste: "its place is kept for taste",
  outranked: "others add more",
};
// The members of an item's `why` that are not terms of its relevance.
const NOT_TERMS = ["relevance", "nearest", "nearest_similarity", "pinned", "adviser", "reason", "because"];

export function drawLists(preview, onTitle) {
  const curated = new Set(preview.curated.map((item) => item.id));

  fill("top-k", preview.top_k, (item) => {
    const cause = item.left_out && element("span", "badge", LEFT_OUT[item.left_out] ?? item.left_out);
    const labels = element("p", "detail", labelsOf(item));
    return row(item, curated.has(item.id) ? "" : "dropped", onTitle, cause, labels);
  });
  fill("curated", preview.curated, (item) => {
    const badge = element("span", "badge", item.why.pinned ? "pinned" : `gain ${fixed(item.gain)}`);
    const advice = item.why.reason && !item.why.pinned;
    const words = advice ? [...reasonOf(item), item.reason.slice(item.why.reason.length)] : [item.reason];
    const reason = element("p", "detail reason", ...words);
    const terms = element("p", "detail terms", element("span", "", termsOf(item.why)));
    terms.append(element("span", "labels", labelsOf(item)));
    return row(item, item.top_k_rank && !item.why.pinned ? "" : "lifted", onTitle, badge, reason, terms);
  });

  const { top_k_similarity: before, curated_similarity: after, overlap } = preview;
  byId("quality").replaceChildren(
    figure("Similarity in the list", element("span", "before", `${fixed(before)} → `), fixed(after)),
    figure("Shared with top-k", `${Math.round(100 * overlap)}%`),
  );
}

function termsOf(why) {
  const terms = Object.entries(why).filter(([name]) => !NOT_TERMS.includes(name));
  const sum = terms.map(([name, value]) => `${name} ${fixed(value)}`).join(" + ");
  const source = terms.length > 1 ? ` = ${sum}` : terms.map(([name]) => `, from ${name}`).join("");
  return `relevance ${fixed(why.relevance)}${source}`;
}
