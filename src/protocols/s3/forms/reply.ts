// The reply to a stored form, of the kind that its fields ask for.

import { encodeStrictly } from "../../../bytes/url.ts";
import type { StoredFile } from "../../../engine/index.ts";
import type { Call } from "../../../http/protocol.ts";
import { locationOf } from "../request.ts";
import { element, xmlReply } from "../xml.ts";

export function formReply(
  call: Call,
  fields: Map<string, string>,
  file: StoredFile,
  otherHeaders: Record<string, string>,
): Response {
  const { bucket, key } = file;
  const etag = `"${file.etag}"`;
  const location = locationOf(call, file);
  const headers = { ...otherHeaders, ETag: etag, Location: location };
  const target = redirectTarget(fields);
  if (target) {
    const added = Object.entries({ bucket, key, etag }).map(
      ([name, value]) => `${name}=${encodeStrictly(value)}`,
    );
    // Not through `searchParams`, which would respell the application's own query.
    target.search += (target.search ? "&" : "") + added.join("&");
    return new Response(null, { status: 303, headers: { ...headers, Location: target.href } });
  }
  const status = fields.get("success_action_status");
  if (status !== "201")
    return new Response(null, { status: status === "200" ? 200 : 204, headers });
  const result = { Location: location, Bucket: bucket, Key: key, ETag: etag };
  return xmlReply(element("PostResponse", result), 201, headers);
}

/** As in S3, a target that is no web address counts as none. */
function redirectTarget(fields: Map<string, string>): URL | undefined {
  const text = fields.get("success_action_redirect") || fields.get("redirect") || "";
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url?.protocol === "https:" || url?.protocol === "http:" ? url : undefined;
}
