// Draws the page. Titles and names are set only as text, so markup in them does nothing.

import type { Film, Profile } from "../api.js";

export function find<Found extends HTMLElement>(selector: string, within: ParentNode = document) {
  const found = within.querySelector<Found>(selector);
  if (!found) throw new Error(`the page has no ${selector}`);
  return found;
}

export function drawCard(film: Film): HTMLElement {
  const template = find<HTMLTemplateElement>("#card").content;
  const card = find("li", template).cloneNode(true) as HTMLElement;
  card.dataset.id = film.id;
  // MovieLens has no posters, so each title gets a colour.
  const hue = [...film.title].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 359, 0);
  card.style.setProperty("--hue", String(hue));
  find(".title", card).textContent = film.title;
  find(".genres", card).textContent = film.genres.slice(0, 2).join(", ");
  find(".like", card).setAttribute("aria-label", `Like ${film.title}`);
  return card;
}

/** Update the like button of every card, because a film may be in several rows. */
export function drawLikes(liked: Set<string>): void {
  for (const card of document.querySelectorAll<HTMLElement>(".card")) {
    find(".like", card).setAttribute("aria-pressed", String(liked.has(card.dataset.id ?? "")));
  }
  find("#likes").textContent = liked.size ? `♥ ${liked.size}` : "";
}

export function drawAccount({ name }: Profile): void {
  find("#name").textContent = name;
  find(name === null ? "#login" : "#logout").hidden = false;
}

export function notify(message: string): void {
  find("#notice").textContent = message;
}
