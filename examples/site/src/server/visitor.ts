// Identifies the visitor. THE LOGIN IS A STAND-IN: it has no passwords, and the cookie is not signed,
// so anyone can be anyone. Replace this file with your own sign-in.

import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";

// The prefixes keep a chosen name apart from guests, and from the users of the loaded log.
const GUEST = "guest:";
const MEMBER = "member:";

export const newGuest = () => GUEST + randomUUID();
export const member = (name: string) => MEMBER + name;

export class Visitor {
  /** The visitor's `user` in the feed. */
  readonly user: string;

  constructor(request: IncomingMessage, private readonly response: ServerResponse) {
    const cookie = /(?:^|; )visitor=([\w-]{1,256})(?:;|$)/.exec(request.headers.cookie ?? "");
    const user = Buffer.from(cookie?.[1] ?? "", "base64url").toString();
    const isKnown = user.startsWith(GUEST) || user.startsWith(MEMBER);
    this.user = isKnown ? user : newGuest();
    if (!isKnown) this.become(this.user);
  }

  /** Null for a guest. */
  get name(): string | null {
    return this.user.startsWith(MEMBER) ? this.user.slice(MEMBER.length) : null;
  }

  /** Set the cookie, so that the visitor is `user` from the next request on. */
  become(user: string): void {
    const value = Buffer.from(user).toString("base64url");
    const attributes = "Path=/; Max-Age=31536000; HttpOnly; SameSite=Lax";
    this.response.setHeader("Set-Cookie", `visitor=${value}; ${attributes}`);
  }
}
