// GET and HEAD of a stored object, with the ranges and conditions of RFC 9110.

import { GatewayError } from "../common/errors.ts";
import type { Env } from "../config/env.ts";
import { type FileName, headFile, locate } from "../storage/buckets.ts";
import { withRetries } from "../storage/retry.ts";
import { protect } from "./download-headers.ts";
import { type ByteRange, parseRange } from "./range.ts";

/** Gives nothing if there is no such object. `describe` supplies its headers, ETag included. */
export async function download(
  request: Request,
  env: Env,
  name: FileName,
  describe: (object: R2Object) => Headers,
): Promise<Response | undefined> {
  const { r2, path } = locate(env, name);
  const headersOf = (object: R2Object): Headers => {
    const headers = describe(object);
    protect(headers, request);
    return headers;
  };
  const needsLookFirst =
    request.method === "HEAD" ||
    [...request.headers.keys()].some((header) => /^(range|if-)/.test(header));
  if (!needsLookFirst) {
    const object = await withRetries(() => r2.get(path));
    return object ? respond(object.body, object.size, undefined, headersOf(object)) : undefined;
  }
  const seen = await headFile(env, name);
  if (!seen) return undefined;
  const headers = headersOf(seen);
  const version = {
    etag: headers.get("ETag"),
    modifiedAt: Date.parse(seen.uploaded.toUTCString()),
  };
  if (!isModified(request.headers, version)) return new Response(null, { status: 304, headers });
  const range = isSameVersion(request.headers.get("If-Range"), version)
    ? parseRange(request.headers.get("Range"), seen.size)
    : undefined;
  if (request.method === "HEAD") return respond(null, seen.size, range, headers);

  const object = await withRetries(() => r2.get(path, { range }));
  if (object?.version === seen.version) return respond(object.body, object.size, range, headers);
  // It was replaced between the two calls, so the checks above were of another file.
  await object?.body.cancel();
  return download(request, env, name, describe);
}

interface Version {
  etag: string | null;
  modifiedAt: number;
}

/** Throws if a precondition fails. An ETag condition beats its date counterpart. */
function isModified(headers: Headers, { etag, modifiedAt }: Version): boolean {
  const date = (name: string): number => Date.parse(headers.get(name) ?? "");
  const [match, noneMatch] = [headers.get("If-Match"), headers.get("If-None-Match")];
  if (match ? !listsEtag(match, etag) : modifiedAt > date("If-Unmodified-Since")) {
    throw new GatewayError(
      "precondition-failed",
      "The file does not meet the request's precondition.",
    );
  }
  return noneMatch ? !listsEtag(noneMatch, etag) : !(modifiedAt <= date("If-Modified-Since"));
}

function isSameVersion(ifRange: string | null, { etag, modifiedAt }: Version): boolean {
  return ifRange === null || ifRange === etag || Date.parse(ifRange) === modifiedAt;
}

function listsEtag(list: string, etag: string | null): boolean {
  const bare = (tag: string): string => tag.trim().replace(/^W\/|"/g, "");
  return list.split(",").some((tag) => bare(tag) === "*" || bare(tag) === bare(etag ?? ""));
}

function respond(
  body: ReadableStream | null,
  size: number,
  range: ByteRange | undefined,
  headers: Headers,
): Response {
  headers.set("Accept-Ranges", "bytes");
  headers.set("Content-Length", String(range?.length ?? size));
  if (range) {
    headers.set(
      "Content-Range",
      `bytes ${range.offset}-${range.offset + range.length - 1}/${size}`,
    );
  }
  return new Response(body, { status: range ? 206 : 200, headers, encodeBody: "manual" });
}
