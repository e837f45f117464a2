// The only code that reaches the daemon. Its types are generated from schemas/openapi.json.

import type { components } from "../../build/openapi.js";

type Schemas = components["schemas"];
type Event = Schemas["Select" | "Get" | "Feedback" | "Merge"];
type Answer = Schemas["Decision" | "Items" | "History" | "Experiment" | "Error"];
export type Select = Schemas["Select"];

const url = (process.env.ONLINE_SUBMOD_URL || "http://127.0.0.1:8321").replace(/\/$/, "");
const token = process.env.ONLINE_SUBMOD_TOKEN;
const feed = process.env.FEED || "films";
// A read times out quickly, because a visitor is waiting and there is a fall-back list. A write has
// no substitute, so it gets longer.
const readTimeoutMs = Number(process.env.TIMEOUT_MS || 500);
const writeTimeoutMs = 10 * readTimeoutMs;

/** The daemon is down, is slow, or has refused. */
export class DaemonError extends Error {}

/** Send a request, whose answer has this `type`. */
export async function ask<Type extends Answer["type"]>(type: Type, request: Event) {
  const answer = await post(request, readTimeoutMs);
  if (answer?.type !== type) throw new DaemonError(`the answer to ${request.type} is no ${type}`);
  return answer as Extract<Answer, { type: Type }>;
}

/** Send an event that has no answer. */
export async function tell(event: Event): Promise<void> {
  await post(event, writeTimeoutMs);
}

async function post(event: Event, timeoutMs: number): Promise<Answer | undefined> {
  try {
    const response = await fetch(`${url}/v1/events`, {
      method: "POST",
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      body: JSON.stringify({ ...event, feed }),
      signal: AbortSignal.timeout(timeoutMs),
    });
    if (!response.ok) throw new Error(`status ${response.status}: ${await response.text()}`);
    // A refused event comes back with status 200.
    const [answer] = (await response.json()) as Answer[];
    if (answer?.type === "error") throw new Error(`${answer.code}: ${answer.message}`);
    return answer;
  } catch (error) {
    const { message, cause } = error as Error;
    const reason = cause instanceof Error ? cause.message : message;
    console.warn(`The daemon took no ${event.type}: ${reason}`);
    throw new DaemonError(reason);
  }
}

/** For `.catch`: turns a failure of the daemon into null, and throws any other error again. */
export function orNull(error: unknown): null {
  if (error instanceof DaemonError) return null;
  throw error;
}
