// The types of the site's own API. No request names a user: the back end reads that from a cookie.

export type Scenario = "for-you" | "also-liked" | "trending";

export interface Film {
  id: string;
  title: string;
  genres: string[];
}

export type Row =
  | { scenario: "for-you"; session: string; page: number }
  | { scenario: "also-liked"; film: string }
  | { scenario: "trending"; genre: string };

export interface List {
  films: Film[];
  fallback: boolean;
  more: boolean;
}

export interface Feedback {
  scenario: Scenario;
  seen?: string[];
  clicked?: string[];
  liked?: string[];
  undo?: string[];
}

export interface Profile {
  /** Null for a guest. */
  name: string | null;
  /** Oldest first. Null while the daemon does not answer. */
  likes: Film[] | null;
}

export interface Routes {
  profile: { body: object; answer: Profile };
  list: { body: Row; answer: List };
  feedback: { body: Feedback; answer: object };
  login: { body: { name: string }; answer: object };
  logout: { body: object; answer: object };
}
