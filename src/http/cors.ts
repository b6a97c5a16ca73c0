import type { Env } from "../config/env.ts";
import { listSetting } from "../config/settings.ts";

export function isPreflight(request: Request): boolean {
  return request.method === "OPTIONS" && request.headers.has("Access-Control-Request-Method");
}

/** Allows whatever was asked for: no cookies are used, so the origin is the only gate. */
export function answerPreflight(request: Request): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "Access-Control-Allow-Methods": "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS",
      "Access-Control-Allow-Headers": request.headers.get("Access-Control-Request-Headers") ?? "",
      "Access-Control-Max-Age": "86400",
    },
  });
}

/** Lets an allowed origin read the reply and every header on it. */
export function addCorsHeaders(headers: Headers, request: Request, env: Env): void {
  const allowed = listSetting(env.CORS_ORIGINS, "*").map((origin) => origin.replace(/\/$/, ""));
  const origin = allowed.includes("*") ? "*" : (request.headers.get("Origin") ?? "");
  if (origin !== "*") headers.append("Vary", "Origin");
  if (!allowed.includes(origin.toLowerCase())) return;
  headers.set("Access-Control-Expose-Headers", [...headers.keys()].join(", "));
  headers.set("Access-Control-Allow-Origin", origin);
}
