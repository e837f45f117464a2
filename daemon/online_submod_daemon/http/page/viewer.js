// Chooses a viewer, draws their list beside a newcomer's, and sends their likes.

import { Refused, get, post } from "./api.js";
import { button, byId, element, hasChanged, redraw } from "./dom.js";
import { fill, labelsOf, reasonOf, row, titleOf } from "./items.js";

const NEWCOMER = "guest";
// A user who has no history, for the newcomer's list. "guest" will not do, because it can be given
// likes.
export const STRANGER = `stranger-${Math.random()}`;
const MAX_OFFERED = 8;

// The daemon stores only hashes of users' names. So the page offers the names in its address
// (?viewer=...) and those that were typed.
const offered = new Set([...new URLSearchParams(location.search).getAll("viewer"), NEWCOMER]);
const state = { feed: null, refused: false, shown: [], before: null };
let refresh;

const viewer = () => byId("viewer").value.trim();

export function startViewers(onChange) {
  refresh = onChange;
  byId("viewer").value = [...offered][0];
  byId("viewer").addEventListener("input", changeViewer);
  byId("viewer-form").addEventListener("submit", (event) => {
    event.preventDefault();
    if (viewer()) offered.add(viewer());
    drawOffers();
  });
  drawOffers();
}

// Returns the viewer's list and history, or null if there is no viewer or the token may not see
// one.
export async function lookUpViewer(feed, row) {
  if (feed.name !== state.feed) forgetLikes();
  state.feed = feed.name;
  const who = { feed: feed.name, user: viewer() };
  if (!feed.personal || !who.user || state.refused) return null;
  try {
    const calls = [get("v1/preview", { ...row, ...who }), get("v1/history", who)];
    const [{ curated, warnings }, history] = await Promise.all(calls);
    return { ...who, curated, warnings, history };
  } catch (error) {
    if (error.status !== 403) throw error;
    setRefused(true);
    return null;
  }
}

export function setRefused(refused) {
  state.refused = refused;
  byId("viewer-form").hidden = refused;
  byId("viewer-refused").hidden = !refused;
}

// `subject` names the search or item that `other` answers. Without one, `other` is a newcomer's list.
export function drawViewer(own, other, subject, onTitle) {
  const { user, curated } = own;
  state.shown = curated.map((item) => item.id);
  byId("own-name").textContent = user;
  fill("own", curated, (item) => {
    const isFresh = state.before !== null && !state.before.includes(item.id);
    const reason = element("p", "detail reason", ...reasonOf(item));
    if (isFresh) reason.append(element("span", "badge", "just in"));
    return row(item, isFresh ? "lifted" : "", onTitle, likeButton(own, item), reason);
  });
  byId("other-name").textContent = subject ?? "For a newcomer";
  byId("other-card").classList.toggle("asked", subject !== null);
  fill("other", other.curated, (item) => {
    const words = subject && item.why.reason ? reasonOf(item) : [labelsOf(item)];
    return row(item, "", onTitle, likeButton(own, item), element("p", "detail reason", ...words));
  });
}

function likeButton({ feed, user }, item) {
  const node = button("thumb", () => like(feed, user, item), "Like");
  node.ariaLabel = `Like ${titleOf(item)}`;
  return node;
}

async function like(feed, user, item) {
  const before = state.shown;
  try {
    await post({ type: "feedback", feed, user, liked: [item.id] });
  } catch (error) {
    if (error.status === 403) setRefused(true);
    const cause = error instanceof Refused ? error.message : "the daemon is not answering";
    byId("viewer-error").textContent = `The like was not confirmed: ${cause}`;
    return refresh();
  }
  offered.add(user);
  drawOffers();
  if (feed !== state.feed || user !== viewer()) return;
  state.before = before;
  byId("viewer-error").textContent = "";
  byId("liked").textContent = `Liked ${titleOf(item)}`;
  refresh();
}

function forgetLikes() {
  state.before = null;
  for (const id of ["liked", "viewer-error"]) byId(id).textContent = "";
}

function changeViewer() {
  forgetLikes();
  drawOffers();
  refresh();
}

function drawOffers() {
  const names = [...offered].slice(-MAX_OFFERED);
  if (!hasChanged("viewers", names, viewer())) return;
  const offers = [...names, ""].map((name) => {
    const pick = () => {
      byId("viewer").value = name;
      changeViewer();
    };
    const offer = button("", pick, name || "nobody");
    offer.ariaPressed = String(name === viewer());
    return offer;
  });
  redraw("viewers", offers);
}
