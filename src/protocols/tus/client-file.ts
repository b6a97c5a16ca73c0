// Where a tus upload's file goes.

import type { Grant } from "../../auth/upload-token.ts";
import { fromUtf8 } from "../../bytes/encoding.ts";
import { GatewayError } from "../../common/errors.ts";
import { checkDestination, type Destination } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";
import { contentTypeFor } from "../../storage/metadata.ts";

type Metadata = Map<string, Uint8Array>;

export function destinationOf({ env }: Call, grant: Grant, metadata: Metadata): Destination {
  const key = keyOf(grant, metadata);
  if (!key) {
    const message = "The file has no key. Give a key or filename in Upload-Metadata.";
    throw new GatewayError("malformed", message);
  }
  return checkDestination(env, {
    bucket: grant.bucket,
    key,
    http: { contentType: textOf(metadata, "filetype").trim() || contentTypeFor(key) },
    ifExists: grant.overwrite ? "replace" : "refuse",
  });
}

/** Gives "" if neither the token nor the metadata names one. */
export function keyOf(grant: Grant, metadata: Metadata): string {
  return grant.key ?? (textOf(metadata, "key") || textOf(metadata, "filename"));
}

function textOf(metadata: Metadata, name: string): string {
  const text = fromUtf8(metadata.get(name) ?? new Uint8Array());
  if (text === undefined)
    throw new GatewayError("malformed", `The metadata's ${name} is not UTF-8.`);
  return text;
}
