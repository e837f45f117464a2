// The site's HTTP server: its files, and `POST /api/NAME` for each route.

import { readdirSync, readFileSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { DaemonError } from "./daemon.js";
import { readBody, Refusal } from "./input.js";
import { routes } from "./routes.js";
import { Visitor } from "./visitor.js";

const file = (path: string, type: string) => ({ type, content: readFileSync(path) });

// A request's path is only used as a key of this map, so it cannot reach any other file.
const files = new Map([
  ["/", file("public/index.html", "text/html")],
  ["/style.css", file("public/style.css", "text/css")],
  ...readdirSync("build/browser").map(
    (name) => [`/${name}`, file(`build/browser/${name}`, "text/javascript")] as const,
  ),
]);
const handlers = new Map(Object.entries(routes).map(([name, route]) => [`/api/${name}`, route]));

async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const path = request.url?.split("?")[0] ?? "";
  const found = request.method === "GET" && files.get(path);
  if (found) return send(response, 200, found.type, found.content);
  const handler = request.method === "POST" && handlers.get(path);
  if (!handler) throw new Refusal(404, "there is no such page");
  const body = await readBody(request);
  const answer = await handler(new Visitor(request, response), body);
  send(response, 200, "application/json", JSON.stringify(answer));
}

function fail(response: ServerResponse, error: unknown): void {
  if (error instanceof Refusal) return send(response, error.status, "text/plain", error.message);
  if (error instanceof DaemonError) return send(response, 503, "text/plain", "try again later");
  console.error(error);
  send(response, 500, "text/plain", "the site has a fault");
}

function send(response: ServerResponse, status: number, type: string, content: string | Buffer) {
  response.writeHead(status, {
    "Content-Type": `${type}; charset=utf-8`,
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
  });
  response.end(content);
}

const server = createServer((request, response) => {
  serve(request, response).catch((error) => fail(response, error));
});
server.listen(Number(process.env.PORT || 3000), process.env.SITE_HOST || "127.0.0.1", () => {
  const { address, port } = server.address() as AddressInfo;
  console.log(`The site is at http://${address.includes(":") ? `[${address}]` : address}:${port}/`);
});
