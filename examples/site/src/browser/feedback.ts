// Reports what the visitor saw and did. A film that was fetched but never in view is not `seen`.

import type { Feedback, Scenario } from "../api.js";
import { call } from "./backend.js";

const SHARE_IN_VIEW = 0.5;
const BATCH_MS = 1000;
const BATCH_LENGTH = 100;

const watched = new WeakMap<Element, { scenario: Scenario; id: string }>();
const unsent = new Map<Scenario, string[]>();
let timer: number | undefined;
let lastSent: Promise<unknown> = Promise.resolve();

const observer = new IntersectionObserver(
  (entries) => {
    for (const entry of entries) if (entry.intersectionRatio >= SHARE_IN_VIEW) see(entry.target);
  },
  { threshold: SHARE_IN_VIEW },
);

export function watch(card: Element, scenario: Scenario, id: string): void {
  watched.set(card, { scenario, id });
  observer.observe(card);
}

/** Count a card as seen, once. */
export function see(card: Element): void {
  const film = watched.get(card);
  if (!film) return;
  watched.delete(card);
  observer.unobserve(card);
  const ids = [...(unsent.get(film.scenario) ?? []), film.id];
  unsent.set(film.scenario, ids);
  if (ids.length >= BATCH_LENGTH) void flush();
  else timer ??= window.setTimeout(flush, BATCH_MS);
}

/** Send an action together with its row's unsent views, so that no view arrives after the action. */
export function report(feedback: Feedback): Promise<unknown> {
  const seen = unsent.get(feedback.scenario);
  unsent.delete(feedback.scenario);
  // Requests go one at a time, because otherwise an undo could overtake its like.
  const sent = lastSent.then(() => call("feedback", { ...feedback, seen }));
  // A failed request is not retried, because an experiment could count it twice.
  lastSent = sent.catch(() => {});
  return sent;
}

/** Resolves once all feedback so far has been delivered or lost. */
export function flush(): Promise<unknown> {
  clearTimeout(timer);
  timer = undefined;
  for (const scenario of [...unsent.keys()]) void report({ scenario });
  return lastSent;
}

document.addEventListener("visibilitychange", () => document.hidden && flush());
