// Polls the daemon, and keeps the page in step with it and with the controls.

import { Refused, get, hasToken, setToken, takeTokenFromAddress } from "./api.js";
import { asked, drawControls, setItem, setScenario, startControls } from "./controls.js";
import { byId, element, hasChanged } from "./dom.js";
import { drawArm, drawExperiment } from "./experiment.js";
import { drawFacts, drawFeedList } from "./feeds.js";
import { drawHistory } from "./history.js";
import { drawLearning } from "./learning.js";
import { drawLists } from "./lists.js";
import { drawScenarios } from "./scenarios.js";
import { STRANGER, drawViewer, lookUpViewer, setRefused, startViewers } from "./viewer.js";

const POLL_MS = 2000;
const PHONE = matchMedia("(max-width: 860px)");

const state = { feeds: [], feed: null, experiment: null, own: null, changingToken: false };

// Wraps `task` so that only one run is in progress, and any calls meanwhile cause one more run.
// Dragging a slider therefore cannot flood the daemon.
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

// A refusal is shown in the part that asked, and the rest of the page goes on working.
function asProblem(error) {
  if (error instanceof Refused && error.status !== 401) return { problem: error.message };
  throw error;
}

const refreshFeeds = coalesced(async () => {
  const wanted = state.feed;
  state.feeds = await get("v1/feeds", { curve: wanted });
  setStatus("Live", true);
  if (!state.changingToken) show(state.feeds.length ? "feed" : "empty");
  const feed = feedNamed(state.feed);
  if (!feed && state.feeds.length) {
    choose((feedNamed(new URLSearchParams(location.search).get("feed")) ?? state.feeds[0]).name);
  } else if (feed && feed.name === wanted) {
    drawFeed(feed);
  }
  listFeeds();
});

const refreshLists = coalesced(async () => {
  const feed = feedNamed(state.feed);
  if (!feed) return;
  const { row, about, subject } = asked();
  const { own, other, problem } = await lookUpLists(feed, row, about).catch(asProblem);
  if (feed.name !== state.feed || !hasChanged("lists", row.scenario, subject, own, other, problem)) return;
  state.own = own;
  drawArm(own, state.experiment, row.scenario);
  byId("lists-question").textContent = `What does this ${own ? "user see" : "feed show"}, and why?`;
  byId("preview-error").textContent = problem ?? "";
  byId("viewer-lists").hidden = !own;
  byId("curation-lists").hidden = byId("quality").hidden = Boolean(own || problem);
  const warnings = new Set([own, other].flatMap((list) => list?.warnings ?? []).map((w) => w.message));
  byId("warnings").replaceChildren(...[...warnings].map((message) => element("li", "", message)));
  if (own) {
    drawViewer(own, other, subject, setItem);
    drawHistory(own, setItem);
  } else if (other) {
    drawLists(other, setItem);
  }
});

async function lookUpLists(feed, row, about) {
  const own = await lookUpViewer(feed, row);
  const other = await get("v1/preview", { ...row, ...(about ?? (own && { user: STRANGER })) });
  return { own, other };
}

// /v1/feeds has the experiment's report only on the daemon with shard 0, but /v1/experiment answers
// on a daemon with any shard.
const refreshExperiment = coalesced(async () => {
  const feed = feedNamed(state.feed);
  if (!feed?.personal) return setExperiment(null);
  const view = await get("v1/experiment", { feed: feed.name }).catch(asProblem);
  if (feed.name === state.feed) setExperiment(view);
});

function setExperiment(view) {
  if (!hasChanged("experiment", view)) return;
  state.experiment = view;
  drawExperiment(view);
  if (state.own) drawArm(state.own, view, asked().row.scenario);
}

const feedNamed = (name) => state.feeds.find((feed) => feed.name === name);
const listFeeds = () => drawFeedList(state.feeds, state.feed, choose);

function choose(name) {
  state.feed = name;
  const address = new URL(location.href);
  address.searchParams.set("feed", name);
  history.replaceState(null, "", address);
  collapseOnPhone();
  setExperiment(null);
  drawFeed(feedNamed(name));
  refreshFeeds();
  refreshExperiment();
}

function drawFeed(feed) {
  if (!hasChanged("feed", feed)) return;
  byId("audience").hidden = !feed.personal;
  drawFacts(feed);
  drawControls(feed);
  drawScenarios(feed, (name) => {
    setScenario(name);
    byId("lists-question").focus();
  });
  drawLearning(feed);
}

// Collapsing these panels leaves a phone's first screen to the list.
function collapseOnPhone() {
  for (const id of ["feed-choice", "tuning"]) byId(id).open = !PHONE.matches;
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

// Each part of the page polls on its own, so one that waits for another daemon delays no other.
async function poll(refresh) {
  if (!document.hidden && byId("login").hidden) await refresh();
  setTimeout(poll, POLL_MS, refresh);
}

PHONE.addEventListener("change", collapseOnPhone);
byId("feed-filter").addEventListener("input", listFeeds);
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
  refreshLists();
});

takeTokenFromAddress();
collapseOnPhone();
startControls(refreshLists);
startViewers(refreshLists);
byId("first-event").textContent =
  `curl ${new URL("v1/events", location.href)} \\\n` +
  (hasToken() ? `  -H "Authorization: Bearer $ONLINE_SUBMOD_TOKEN" \\\n` : "") +
  `  -d '{"type":"upsert","feed":"home","id":"a","vector":[1,0]}'`;
[refreshFeeds, refreshLists, refreshExperiment].forEach(poll);
