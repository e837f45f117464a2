// The list of feeds, and the facts about the one that is shown.

import { button, byId, count, element, fixed, hasChanged, redraw } from "./dom.js";

const MAX_LISTED_FEEDS = 50;

// Without every shard, this daemon's counts of users and sessions cover only a part of the feed.
export const hasEveryShard = (feed) => feed.shards_here.length >= feed.shards;

export function drawFeedList(feeds, chosen, onChoose) {
  const filter = byId("feed-filter");
  filter.hidden = feeds.length <= 10 && !filter.value;
  const listed = feeds
    .filter((feed) => feed.name.toLowerCase().includes(filter.value.toLowerCase()))
    .slice(0, MAX_LISTED_FEEDS);
  if (!hasChanged("feeds", chosen, listed.map((f) => [f.name, f.items, f.private]))) return;
  const entries = listed.map((feed) => {
    const size = element("small", "", count(feed.items, "item"), feed.private ? " · private" : null);
    const entry = button("", () => onChoose(feed.name), element("span", "", feed.name), size);
    entry.ariaCurrent = String(feed.name === chosen);
    return entry;
  });
  redraw("feeds", entries);
}

export function drawFacts(feed) {
  const { epsilon_spent: spent, epsilon_limit: limit, noise_share: noise } = feed.schedule ?? {};
  const where = hasEveryShard(feed) ? "" : " on this daemon";
  const facts = [
    count(feed.items, "item"),
    feed.shards > 1 && `${feed.shards_here.length} of ${feed.shards} shards on this daemon`,
    feed.personal && count(feed.personal.users, "user") + where,
    feed.sessions && count(feed.sessions, "session") + where,
    feed.private && (spent == null ? "private" : `private: ε ${fixed(spent)} of ${fixed(limit)}`),
    noise > 0.5 && "schedule is mostly noise",
  ];
  byId("feed-name").textContent = feed.name;
  byId("feed-facts").replaceChildren(...facts.filter(Boolean).map((f) => element("span", "", f)));
  byId("method").textContent =
    `Lists are picked by ${feed.objective} with ${feed.index} search, ` +
    (feed.dimension ? `on vectors of ${count(feed.dimension, "dimension")}.` : "without vectors.");
}
