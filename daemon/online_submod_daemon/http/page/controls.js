// The controls that choose a list: a scenario, an item or a search, and the diversity and length.

import { byId, fixed, hasChanged } from "./dom.js";

// The length of the vectors that the daemon's embedding model makes.
const TEXT_DIMENSIONS = 256;
const USUAL_LENGTH = "10";

// `diversity` is null until the slider is moved, so that the feed's or scenario's own applies.
const state = { feed: null, item: null, diversity: null };
let refresh;

export function startControls(onChange) {
  refresh = onChange;
  byId("diversity").addEventListener("input", () => {
    state.diversity = byId("diversity").valueAsNumber;
    drawDiversity();
    refresh();
  });
  byId("scenario").addEventListener("change", () => setScenario(byId("scenario").value));
  byId("search-text").addEventListener("input", () => setItem(null));
  byId("search").addEventListener("submit", (event) => event.preventDefault());
  byId("k").addEventListener("change", refresh);
  byId("related-clear").addEventListener("click", () => {
    setItem(null);
    byId("lists-question").focus();
  });
}

export function drawControls(feed) {
  const isAnother = feed.name !== state.feed?.name;
  const [chosen, names] = [byId("scenario").value, Object.keys(feed.scenarios)];
  state.feed = feed;
  if (hasChanged("scenario names", names)) {
    const options = names.map((name) => new Option(name, name, false, name === chosen));
    byId("scenario").replaceChildren(new Option("none", ""), ...options);
    byId("scenario-choice").hidden = names.length === 0;
  }
  drawSearch(feed);
  if (isAnother) {
    byId("search-text").value = "";
    setItem(null);
  }
  if (isAnother || chosen !== byId("scenario").value) setScenario("");
  drawDiversity();
}

// Returns what the controls ask for. `row` has the parameters of every list on the page. `about`
// has those of the chosen item or the search, and `subject` is the heading for that list.
export function asked() {
  const { feed, item, diversity } = state;
  const row = { feed: feed.name, scenario: scenario(), k: byId("k").value || null, diversity };
  const text = !byId("search-text").disabled && byId("search-text").value.trim();
  if (item) {
    const about = feed.personal ? { recent: item.id, taste: preset().taste ?? 1 } : { like: item.id };
    return { row, about, subject: `Related to ${item.title}` };
  }
  return text ? { row, about: { text }, subject: `Results for “${text}”` } : { row, subject: null };
}

export function setItem(item) {
  state.item = item;
  byId("related").hidden = item === null;
  byId("related-title").textContent = item?.title ?? "";
  if (item) {
    byId("search-text").value = "";
    // Focus scrolls to the related items, which may be far from the title that was clicked.
    byId("related").focus();
  }
  refresh();
}

export function setScenario(name) {
  byId("scenario").value = name;
  byId("k").value = name ? "" : USUAL_LENGTH;
  state.diversity = null;
  drawDiversity();
  refresh();
}

const scenario = () => byId("scenario").value || null;
const preset = () => (scenario() ? state.feed.scenarios[scenario()].select : {});

function drawDiversity() {
  const diversity = state.diversity ?? preset().diversity ?? state.feed.diversity;
  byId("diversity").value = diversity;
  byId("diversity-value").textContent = fixed(diversity);
}

// The page cannot tell which model made a feed's vectors, so it disables search only if their
// length is wrong.
function drawSearch({ dimension }) {
  const fits = dimension === TEXT_DIMENSIONS;
  byId("search-text").disabled = !fits;
  byId("search-note").textContent = fits
    ? "Works if this daemon's own model embedded the items."
    : `This feed ${dimension ? "brings its own vectors" : "has no vectors"}, so words cannot ` +
      "search it. That needs items embedded from text.";
}
