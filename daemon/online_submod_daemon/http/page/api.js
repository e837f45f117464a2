// Calls to the daemon. The token lives in this tab's storage, and travels only as a header.

const TOKEN = "online-submod-token";

export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

// A fragment is never sent to a server. Removing it keeps the token out of copied links.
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

export async function get(path, parameters) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, v]) => v != null));
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};
  const response = await fetch(`${path}?${query}`, { headers });
  const body = await response.json();
  if (!response.ok) throw new Refused(response.status, body.message);
  return body;
}
