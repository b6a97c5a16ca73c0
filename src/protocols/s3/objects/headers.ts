// A file's metadata, from the headers of a write to those of a read.

import type { Destination } from "../../../engine/index.ts";
import { checkDestination, detailsFor, type UploadSpec } from "../../../engine/index.ts";
import type { Call } from "../../../http/protocol.ts";
import {
  contentTypeFor,
  customMetadataOf,
  etagOf,
  isHeaderName,
  isHeaderValue,
} from "../../../storage/metadata.ts";
import { notImplemented, s3Error } from "../errors.ts";
import { isGarbled, notUtf8 } from "../header-text.ts";
import { contentField, prefixOf, type SignedCall, withPrefix } from "../request.ts";

const OVERRIDABLE = [
  "content-type",
  "content-language",
  "content-disposition",
  "content-encoding",
  "cache-control",
  "expires",
];

export function destinationOf(call: SignedCall): Destination {
  const { request, env, bucket, key, options } = call;
  const header = (name: string): string | undefined => {
    const value = request.headers.get(name) || undefined;
    if (value && isGarbled(value)) throw s3Error("InvalidArgument", notUtf8(name));
    return value;
  };
  const encodings = header("Content-Encoding")
    ?.split(/\s*,\s*/)
    .filter((name) => name.toLowerCase() !== "aws-chunked");
  const expiry = Date.parse(header("Expires") ?? "");
  const custom = withPrefix(options, "meta-");
  if (![...custom.keys()].every(isHeaderName)) {
    throw s3Error("InvalidArgument", "A metadata name is not a valid header name.");
  }
  return checkDestination(env, {
    bucket,
    key,
    ifExists: conflictRule(call),
    custom: Object.fromEntries(custom),
    http: {
      contentType: contentField(call, "content-type") || contentTypeFor(key),
      contentLanguage: header("Content-Language"),
      contentDisposition: header("Content-Disposition"),
      contentEncoding: encodings?.join(", ") || undefined,
      cacheControl: header("Cache-Control"),
      cacheExpiry: expiry >= 0 ? new Date(expiry) : undefined,
    },
  });
}

/** An S3 client reads back the key that it wrote, so no hook may change it. */
export function detailsOf(call: Call, { key, custom }: Destination): UploadSpec["details"] {
  return { ...detailsFor(call, undefined, { key, fields: custom }), isKeyFixed: true };
}

export function conflictRule({ request: { headers } }: SignedCall): Destination["ifExists"] {
  const condition = headers.get("If-None-Match");
  if (headers.has("If-Match") || (condition ?? "*") !== "*") {
    throw notImplemented("conditions on a write, other than If-None-Match: *");
  }
  return condition ? "refuse" : "replace";
}

export function headersOf(call: SignedCall, object: R2Object): Headers {
  const headers = new Headers({
    "Content-Type": "application/octet-stream",
    ETag: `"${etagOf(object)}"`,
    "Last-Modified": object.uploaded.toUTCString(),
  });
  object.writeHttpMetadata(headers);
  for (const [name, value] of customMetadataOf(object)) {
    // Objects that reached the bucket some other way may hold anything.
    if (isHeaderName(name) && isHeaderValue(value)) {
      headers.set(`${prefixOf(call)}meta-${name}`, value);
    }
  }
  for (const name of OVERRIDABLE) {
    const value = call.url.searchParams.get(`response-${name}`);
    if (value && !isHeaderValue(value)) {
      throw s3Error("InvalidArgument", `response-${name} holds a control character.`);
    }
    if (value) headers.set(name, value);
  }
  return headers;
}
