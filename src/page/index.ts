// Serves the upload page. `scripts/build.mjs` makes `built.ts` from `browser/`.

import { misconfigured } from "../config/settings.ts";
import type { Call, Protocol } from "../http/protocol.ts";
import { HTML, SCRIPT_HASH, STYLE_HASH } from "./built.ts";

const POLICY = [
  "default-src 'none'",
  `script-src ${SCRIPT_HASH}`,
  `style-src ${STYLE_HASH}`,
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join("; ");

export const page: Protocol = {
  routes: [["get", "/", servePage]],
  renderError: ({ status, message }): Response => new Response(`${message}\n`, { status }),
};

/** Answers only a browser, since other protocols have `/` too. */
async function servePage({ request, url, env }: Call): Promise<Response | undefined> {
  const { headers } = request;
  const isSigned = headers.has("Authorization") || /signature=/i.test(url.search);
  if (isSigned || !headers.get("Accept")?.includes("text/html")) return undefined;
  const setting = String(env.UPLOAD_PAGE ?? "")
    .trim()
    .toLowerCase();
  if (["off", "false", "0"].includes(setting)) return new Response("Not found.\n", { status: 404 });
  if (!["", "on", "true", "1"].includes(setting)) {
    throw misconfigured("UPLOAD_PAGE", 'must be "on" or "off"');
  }
  return new Response(HTML, {
    headers: {
      "Content-Type": "text/html; charset=utf-8",
      "Content-Security-Policy": POLICY,
      "Cache-Control": "no-cache",
      "Referrer-Policy": "no-referrer",
      "X-Content-Type-Options": "nosniff",
    },
  });
}
