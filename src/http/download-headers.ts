// Headers that keep a stored file from harming the gateway's origin, and from changing on its way.

/**
 * Types that a browser shows without running script. A "+" is left out for `image/svg+xml` and its
 * like, and a "," because browsers obey the last type of a list.
 */
const PASSIVE_TYPE =
  /^((audio|image|video)\/(?!svg|xml)[\w.-]+|application\/(ogg|pdf)|text\/plain) *(;[^,]*)?$/i;

export function protect(headers: Headers, request: Request): void {
  // A page or SVG is shown without script, in an origin of its own. That would break a player.
  if (!PASSIVE_TYPE.test(headers.get("Content-Type") ?? "")) {
    headers.set("Content-Security-Policy", "sandbox");
  }
  headers.set("X-Content-Type-Options", "nosniff");
  // This keeps Cloudflare's edge from compressing or unpacking the bytes.
  if (!/(^|,)\s*no-transform\s*(,|$)/i.test(headers.get("Cache-Control") ?? "")) {
    headers.append("Cache-Control", "no-transform");
  }
  headers.set("Content-Encoding", encodingFor(request, headers.get("Content-Encoding")));
}

/** The local runtime ignores `no-transform`, and goes by `Content-Encoding` alone. */
function encodingFor(request: Request, stored: string | null): string {
  // Without the header it compresses text, and drops its length.
  if (stored === null) return "identity";
  const accepted = String(request.cf?.clientAcceptEncoding ?? "");
  const preferred = accepted.split(",")[0]?.trim() || stored;
  // It recodes "gzip" and "br" for a client that prefers something else, but only in lower case.
  // To HTTP the case means nothing.
  const wouldRecode =
    request.method === "GET" && /^(gzip|br)$/.test(stored) && preferred !== stored;
  return wouldRecode ? stored.toUpperCase() : stored;
}
