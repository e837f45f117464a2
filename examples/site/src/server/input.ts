// A browser can send anything, so each field is checked and copied. None is passed on unread.

import type { IncomingMessage } from "node:http";
import type { Feedback, Row, Scenario } from "../api.js";

const MAX_BODY_BYTES = 16_384;
const MAX_IDS = 200;
const MAX_ID_LENGTH = 200;
const MAX_PAGE = 10_000;
const SCENARIOS: Scenario[] = ["for-you", "also-liked", "trending"];

export type Body = Record<string, unknown>;

export class Refusal extends Error {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

export async function readBody(request: IncomingMessage): Promise<Body> {
  // A page on another site needs a CORS preflight to send this type, so it cannot forge a request.
  if (request.headers["content-type"]?.split(";")[0] !== "application/json") {
    throw new Refusal(415, "the body must be application/json");
  }
  // Node reads no more than the declared length.
  if (!(Number(request.headers["content-length"]) <= MAX_BODY_BYTES)) {
    throw new Refusal(413, `the body must declare a length of at most ${MAX_BODY_BYTES} bytes`);
  }
  try {
    const chunks: Buffer[] = [];
    for await (const chunk of request) chunks.push(chunk);
    return Object(JSON.parse(Buffer.concat(chunks).toString()));
  } catch {
    throw new Refusal(400, "the body is not JSON");
  }
}

export function readRow(body: Body): Row {
  const scenario = readScenario(body);
  if (scenario === "also-liked") return { scenario, film: text(body.film, "film") };
  if (scenario === "trending") return { scenario, genre: text(body.genre, "genre") };
  const { page } = body;
  if (typeof page !== "number" || !Number.isInteger(page) || page < 0 || page > MAX_PAGE) {
    throw new Refusal(400, `page must be a whole number from 0 to ${MAX_PAGE}`);
  }
  return { scenario, session: text(body.session, "session"), page };
}

export function readFeedback(body: Body): Feedback {
  const feedback: Feedback = { scenario: readScenario(body) };
  for (const field of ["seen", "clicked", "liked", "undo"] as const) {
    const ids = body[field] ?? [];
    if (!Array.isArray(ids) || ids.length > MAX_IDS) {
      throw new Refusal(400, `${field} must be a list of at most ${MAX_IDS} ids`);
    }
    if (ids.length) feedback[field] = ids.map((id) => text(id, "an id"));
  }
  if (Object.keys(feedback).length === 1) throw new Refusal(400, "the feedback names no film");
  return feedback;
}

export const readName = (body: Body) => text(body.name, "the name", 40);

function readScenario(body: Body): Scenario {
  const scenario = SCENARIOS.find((each) => each === body.scenario);
  if (!scenario) throw new Refusal(400, `scenario must be one of ${SCENARIOS.join(", ")}`);
  return scenario;
}

function text(value: unknown, what: string, maxLength = MAX_ID_LENGTH): string {
  const isText = typeof value === "string" && /^[^\p{Cc}\p{Cs}]+$/u.test(value);
  if (isText && value.length <= maxLength) return value;
  throw new Refusal(400, `${what} must be text of 1 to ${maxLength} characters`);
}
