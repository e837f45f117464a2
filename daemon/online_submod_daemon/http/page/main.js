// Polls the daemon, and keeps the page in step with it and with the controls.

import { Refused, get, hasToken, setToken, takeTokenFromAddress } from "./api.js";
import { button, byId, count, element, fixed, hasChanged } from "./dom.js";
import { drawLearning } from "./learning.js";
import { clearLists, drawLists } from "./lists.js";
import { drawAudience, drawViewer, previewViewer, setRefused, startViewers } from "./viewer.js";

const POLL_MS = 2000;
const MAX_LISTED_FEEDS = 50;
const TEXT_DIMENSIONS = 256;

const state = { feeds: [], feed: null, like: null, changingToken: false };

// One call at a time, and one more if it was asked for meanwhile: a drag cannot flood the daemon.
function coalesced(task) {
  let running = null;
  let wanted = false;
  async function drain() {
    while (wanted) {
      wanted = false;
      await task().catch(showFailure);
    }
    running = null;
  }
  return () => {
    wanted = true;
    return (running ??= drain());
  };
}

const refreshFeeds = coalesced(async () => {
  const asked = state.feed;
  state.feeds = await get("v1/feeds", { curve: asked });
  setStatus("Live", true);
  if (!state.changingToken) show(state.feeds.length ? "feed" : "empty");
  const feed = feedNamed(state.feed);
  if (!feed && state.feeds.length) {
    choose(feedNamed(new URLSearchParams(location.search).get("feed")) ?? state.feeds[0]);
  } else if (feed && feed.name === asked && hasChanged("feed", feed)) {
    drawFeed(feed);
  }
  drawFeedList();
});

const refreshLists = coalesced(async () => {
  const feed = feedNamed(state.feed);
  if (!feed) return;
  const parameters = {
    feed: state.feed,
    k: byId("k").value,
    diversity: byId("diversity").value,
    like: state.like?.id,
    text: (!byId("search-text").disabled && byId("search-text").value.trim()) || null,
  };
  const calls = [get("v1/preview", parameters), previewViewer(feed, parameters)];
  const [answer, own] = await Promise.all(calls).catch((error) => {
    if (error instanceof Refused && error.status !== 401) return [{ problem: error.message }];
    throw error;
  });
  if (parameters.feed !== state.feed || !hasChanged("lists", answer, own)) return;
  byId("preview-error").textContent = answer.problem ?? "";
  if (answer.problem) return clearLists();
  drawLists(answer, setLike);
  if (own) drawViewer(own, answer, setLike);
  byId("viewer-lists").hidden = !own;
  byId("curation-lists").hidden = byId("quality").hidden = Boolean(own);
});

const feedNamed = (name) => state.feeds.find((feed) => feed.name === name);

function choose(feed) {
  state.feed = feed.name;
  const address = new URL(location.href);
  address.searchParams.set("feed", feed.name);
  history.replaceState(null, "", address);
  byId("diversity").value = feed.diversity;
  drawDiversity();
  byId("search-text").value = "";
  drawSearch(feed);
  setLike(null);
  refreshFeeds();
}

function setLike(item) {
  state.like = item;
  if (item) byId("search-text").value = "";
  byId("like").hidden = item === null;
  byId("like-title").textContent = item?.title ?? "";
  refreshLists();
}

function drawDiversity() {
  byId("diversity-value").textContent = fixed(byId("diversity").valueAsNumber);
}

// A vector does not say which model made it, so only a wrong length rules a search out.
function drawSearch({ dimension }) {
  const fits = dimension === TEXT_DIMENSIONS;
  byId("search-text").disabled = !fits;
  byId("search-note").textContent = fits
    ? "Works if this daemon's own model embedded the items."
    : `This feed ${dimension ? "brings its own vectors" : "has no vectors"}, so words cannot ` +
      "search it. That needs items embedded from text.";
}

function drawFeedList() {
  const filter = byId("feed-filter");
  filter.hidden = state.feeds.length <= 10 && !filter.value;
  const listed = state.feeds
    .filter((feed) => feed.name.toLowerCase().includes(filter.value.toLowerCase()))
    .slice(0, MAX_LISTED_FEEDS);
  if (!hasChanged("feeds", state.feed, listed.map((f) => [f.name, f.items, f.private]))) return;
  const entries = listed.map((feed) => {
    const size = element("small", "", count(feed.items, "item"), feed.private ? " · private" : null);
    const entry = button("", () => choose(feedNamed(feed.name)), element("span", "", feed.name), size);
    entry.ariaCurrent = String(feed.name === state.feed);
    return entry;
  });
  byId("feeds").replaceChildren(...entries);
}

function drawFeed(feed) {
  const { epsilon_spent: spent, epsilon_limit: limit, noise_share: noise } = feed.schedule ?? {};
  const facts = [
    count(feed.items, "item"),
    feed.dimension && count(feed.dimension, "dimension"),
    feed.objective,
    `${feed.index} search`,
    feed.sessions && count(feed.sessions, "session"),
    feed.private && (spent == null ? "private" : `private: ε ${fixed(spent)} of ${fixed(limit)}`),
    noise > 0.5 && "schedule is mostly noise",
  ];
  byId("feed-name").textContent = feed.name;
  byId("feed-facts").replaceChildren(...facts.filter(Boolean).map((f) => element("span", "", f)));
  drawSearch(feed);
  drawAudience(feed);
  drawLearning(feed);
}

function show(wanted) {
  for (const view of ["login", "empty", "feed"]) byId(view).hidden = view !== wanted;
}

function setStatus(text, live) {
  byId("status").textContent = text;
  byId("status").classList.toggle("live", live);
}

function showFailure(error) {
  if (error.status === 401) {
    byId("login-error").textContent = hasToken() ? "That token was refused." : "";
    show("login");
    setStatus("Locked", false);
  } else {
    setStatus(error instanceof Refused ? error.message : "The daemon is not answering", false);
    if (!(error instanceof Refused)) console.error(error);
  }
}

async function poll() {
  if (!document.hidden && byId("login").hidden) await Promise.all([refreshFeeds(), refreshLists()]);
  setTimeout(poll, POLL_MS);
}

byId("diversity").addEventListener("input", () => {
  drawDiversity();
  refreshLists();
});
byId("search-text").addEventListener("input", () => setLike(null));
byId("search").addEventListener("submit", (event) => event.preventDefault());
byId("k").addEventListener("change", refreshLists);
byId("feed-filter").addEventListener("input", drawFeedList);
byId("like-clear").addEventListener("click", () => setLike(null));
byId("change-token").addEventListener("click", () => {
  state.changingToken = true;
  show("login");
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("token").value = "";
  state.changingToken = false;
  setRefused(false);
  refreshFeeds();
});

takeTokenFromAddress();
startViewers(refreshLists);
byId("first-event").textContent =
  `curl ${new URL("v1/events", location.href)} \\\n` +
  (hasToken() ? `  -H "Authorization: Bearer $ONLINE_SUBMOD_TOKEN" \\\n` : "") +
  `  -d '{"type":"upsert","feed":"home","id":"a","vector":[1,0]}'`;
poll();
