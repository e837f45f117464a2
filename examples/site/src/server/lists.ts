// Gets each row's films from the feed, or from the fall-back list if the feed gives none.

import { readFileSync } from "node:fs";
import type { Film, List, Row } from "../api.js";
import { ask, orNull, type Select } from "./daemon.js";

const FALLBACK_PAGE = 12;

// The fall-back list is read at start-up, so that serving it depends on nothing else.
const stored: { id: string }[] = JSON.parse(
  readFileSync(process.env.FALLBACK || "data/fallback.json", "utf8"),
);
const mostLiked = stored.map((payload) => toFilm({ id: payload.id, payload }));

export async function list(user: string, row: Row): Promise<List> {
  const decision = await ask("decision", select(user, row)).catch(orNull);
  // In an experiment's external arm, the decision has an `arm` and no items.
  if (!decision?.items.length) return fallback(row);
  return { films: decision.items.map(toFilm), fallback: false, more: decision.stop_reason === "k" };
}

/** The select has only the fields that vary by request. Lengths and weights are in scenarios.json. */
function select(user: string, row: Row): Select {
  const named = { type: "select", scenario: row.scenario } as const;
  switch (row.scenario) {
    case "for-you": // The request id makes it safe to ask for a page again.
      return { ...named, user, session: row.session, request_id: row.page };
    case "also-liked":
      return { ...named, user, recent: [row.film] };
    case "trending": // Without a user, the list is the same for everyone.
      return { ...named, filter: { genres: row.genre } };
  }
}

function fallback(row: Row): List {
  const fitting = mostLiked.filter((film) => {
    if (row.scenario === "trending") return film.genres.includes(row.genre);
    return row.scenario === "for-you" || film.id !== row.film;
  });
  const start = row.scenario === "for-you" ? row.page * FALLBACK_PAGE : 0;
  const end = start + FALLBACK_PAGE;
  return { films: fitting.slice(start, end), fallback: true, more: end < fitting.length };
}

/** A payload may be any JSON, and an item that came from a log has none. */
export function toFilm({ id, payload }: { id: string; payload?: unknown }): Film {
  const { title, genres } = Object(payload) as Record<string, unknown>;
  return {
    id,
    title: String(title ?? id),
    genres: typeof genres === "string" && genres ? genres.split("|") : [],
  };
}
