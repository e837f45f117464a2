// Fills the three rows, and answers the visitor's clicks.

import type { Film, List, Row, Scenario } from "../api.js";
import { call } from "./backend.js";
import { flush, report, see, watch } from "./feedback.js";
import { drawAccount, drawCard, drawLikes, find, notify } from "./page.js";

const RETRY_MS = 3000;

// This comes first because it gives a new guest the cookie that the other calls need.
const profile = await call("profile", {});
const liked = new Set(profile.likes?.map((film) => film.id));
const latestRequest = new Map<Scenario, Row>();

function add(scenario: Scenario, { films, fallback }: List): void {
  const section = find(`#${scenario}`);
  find(".fallback", section).hidden = !fallback;
  for (const film of films) {
    const card = drawCard(film);
    find(".open", card).onclick = () => openFilm(card, scenario, film);
    find(".like", card).onclick = () => toggleLike(card, scenario, film);
    find("ul", section).append(card);
    watch(card, scenario, film.id);
  }
  drawLikes(liked);
}

/** Refill a row. Returns its films, or nothing if the request failed or a later one overtook it. */
async function replace(row: Row): Promise<Film[] | undefined> {
  latestRequest.set(row.scenario, row);
  const list = await call("list", row).catch(() => notify("The site did not answer."));
  if (!list || latestRequest.get(row.scenario) !== row) return;
  const cards = find(`#${row.scenario} ul`);
  cards.replaceChildren();
  cards.scrollLeft = 0;
  add(row.scenario, list);
  return list.films;
}

function showTrending(): Promise<Film[] | undefined> {
  return replace({ scenario: "trending", genre: find<HTMLSelectElement>("#genre").value });
}

async function showAlsoLiked(film: Film): Promise<void> {
  if (await replace({ scenario: "also-liked", film: film.id })) {
    find("#anchor").textContent = `by fans of ${film.title}`;
  }
}

/** Adds a page whenever the end of the list comes near. */
function scrollForYou(): void {
  const session = crypto.getRandomValues(new Uint32Array(2)).join("-");
  const shown = new Set<string>();
  const end = find("#end");
  let page = 0;
  const observer = new IntersectionObserver(
    async (entries) => {
      if (!entries.at(-1)?.isIntersecting) return;
      observer.unobserve(end);
      const list = await call("list", { scenario: "for-you", session, page }).catch(() => null);
      if (!list) return void setTimeout(() => observer.observe(end), RETRY_MS);
      // A session never repeats a film, but the fall-back list may repeat one of the session's.
      add("for-you", { ...list, films: list.films.filter((film) => !shown.has(film.id)) });
      for (const film of list.films) shown.add(film.id);
      page += 1;
      // Observing afresh fires again if the end is still near.
      if (list.more) observer.observe(end);
      else end.textContent = "That is all.";
    },
    { rootMargin: "400px" },
  );
  observer.observe(end);
}

async function openFilm(card: Element, scenario: Scenario, film: Film): Promise<void> {
  see(card);
  void report({ scenario, clicked: [film.id] });
  await showAlsoLiked(film);
  find("#also-liked").scrollIntoView({ block: "nearest" });
}

async function toggleLike(card: Element, scenario: Scenario, film: Film): Promise<void> {
  see(card);
  const isLike = !liked.has(film.id);
  try {
    await report(isLike ? { scenario, liked: [film.id] } : { scenario, undo: [film.id] });
  } catch (error) {
    return notify(`That was not saved: ${(error as Error).message}.`);
  }
  if (isLike) liked.add(film.id);
  else liked.delete(film.id);
  drawLikes(liked);
  notify("");
  if (isLike && scenario !== "also-liked") await showAlsoLiked(film);
}

async function changeVisitor(submit: Event, change: () => Promise<unknown>): Promise<void> {
  submit.preventDefault();
  await flush(); // What a guest saw must arrive before the guest is merged.
  try {
    await change();
    location.reload();
  } catch (error) {
    notify(`That did not work: ${(error as Error).message}.`);
  }
}

find("#login").onsubmit = (submit) =>
  changeVisitor(submit, () => call("login", { name: find<HTMLInputElement>("input").value.trim() }));
find("#logout").onsubmit = (submit) => changeVisitor(submit, () => call("logout", {}));
find("#genre").onchange = showTrending;
history.scrollRestoration = "manual"; // After a reload the list is a new one.

drawAccount(profile);
scrollForYou();
const trending = await showTrending();
const anchor = profile.likes?.at(-1) ?? trending?.[0];
if (anchor && !latestRequest.has("also-liked")) await showAlsoLiked(anchor);
