// Which upload a request belongs to, and where its file goes.

import type { Grant } from "../../auth/upload-token.ts";
import { textFromBase64 } from "../../bytes/encoding.ts";
import { GatewayError } from "../../common/errors.ts";
import { DAY_MS } from "../../common/units.ts";
import type { Destination, UploadSpec } from "../../engine/index.ts";
import { checkDestination, Upload } from "../../engine/index.ts";
import { requireCount } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { contentTypeFor } from "../../storage/metadata.ts";
import { BLOCK_UNIT } from "./file-hash.ts";

const MAX_BATCH_LENGTH = 256;
const MAX_DEADLINE_DAYS = 36_500;

/** Some SDKs make a new token in mid-upload, so the token's own text is no part of the name. */
export function uploadOf(call: Call, { accessKey, bucket, key = "" }: Grant): Upload {
  const batch = call.request.headers.get("UploadBatch");
  if (!batch || batch.length > MAX_BATCH_LENGTH) {
    throw new GatewayError(
      "malformed",
      `UploadBatch must be an id of 1 to ${MAX_BATCH_LENGTH} characters.`,
    );
  }
  return new Upload(call, ["wcs", accessKey.id, bucket, key, batch]);
}

export function specOf({ accessKey, bucket }: Grant, destination?: Destination): UploadSpec {
  return {
    protocol: "wcs",
    owner: accessKey.id,
    bucket,
    destination,
    packing: "by-size",
    lifetimeMs: 30 * DAY_MS,
    leafSize: BLOCK_UNIT,
  };
}

export function decodeText(encoded: string, name: string): string {
  const text = textFromBase64(encoded);
  if (text === undefined) {
    throw new GatewayError("malformed", `${name} must be UTF-8 in URL-safe base64.`);
  }
  return text;
}

/** The token's key beats the header's. */
export function keyOf({ request }: Call, grant: Grant): string | undefined {
  return grant.key ?? (decodeText(request.headers.get("Key") ?? "", "Key") || undefined);
}

export function destinationOf(
  { env }: Call,
  { bucket, overwrite }: Grant,
  file: { key: string | undefined; mimeType?: string | null; deadline?: string | null },
): Destination {
  const { key, mimeType, deadline } = file;
  if (!key) {
    throw new GatewayError(
      "malformed",
      "The file has no key. Give one in the token's scope or the request.",
    );
  }
  return checkDestination(env, {
    bucket,
    key,
    http: { contentType: mimeType?.trim() || contentTypeFor(key) },
    ifExists: overwrite ? "replace" : "refuse",
    deleteAfterMs: parseDeadline(deadline?.trim()),
  });
}

/** The vendor's SDKs write -1 for "keep it". */
function parseDeadline(text: string | undefined): number | undefined {
  if (!text || text === "-1") return undefined;
  const days = requireCount(text, "Deadline");
  if (days > MAX_DEADLINE_DAYS) {
    throw new GatewayError("malformed", `Deadline is limited to ${MAX_DEADLINE_DAYS} days.`);
  }
  return days * DAY_MS;
}
