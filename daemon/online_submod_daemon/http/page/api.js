// Calls to the daemon. The token is kept in this tab's session storage, and is sent only as a
// header.

const TOKEN = "online-submod-token";

export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

// Takes the token from #token=..., which a browser never sends to a server. The fragment is then
// removed, to keep the token out of copied links.
export function takeTokenFromAddress() {
  const match = /^#token=(.+)$/.exec(location.hash);
  if (!match) return;
  setToken(decodeURIComponent(match[1]));
  history.replaceState(null, "", location.pathname + location.search);
}

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function get(path, parameters) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, v]) => v != null));
  return call(`${path}?${query}`);
}

// Posts an event that has no answer unless it is refused.
export async function post(event) {
  const [error] = await call("v1/events", { method: "POST", body: JSON.stringify(event) });
  if (error) throw new Refused(200, error.message);
}

async function call(address, options) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};
  const response = await fetch(address, { headers, ...options });
  const body = await response.json();
  if (!response.ok) throw new Refused(response.status, body.message);
  return body;
}
