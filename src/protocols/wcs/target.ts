// Where a request's file goes, and as what.

import type { Grant } from "../../auth/upload-token.ts";
import { textFromBase64 } from "../../bytes/encoding.ts";
import { GatewayError } from "../../common/errors.ts";
import { DAY_MS } from "../../common/units.ts";
import type { Destination } from "../../engine/index.ts";
import { type ChunkIntent, checkDestination } from "../../engine/index.ts";
import { requireCount } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { checkMetadata, contentTypeFor } from "../../storage/metadata.ts";

const MAX_DEADLINE_DAYS = 36_500;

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

/** What a chunk's headers say of the file, if anything. */
export function describedBy(
  call: Call,
  grant: Grant,
): Pick<ChunkIntent, "destination" | "contentType"> {
  const key = keyOf(call, grant);
  const contentType = call.request.headers.get("MimeType")?.trim() || undefined;
  checkMetadata({ http: { contentType } });
  const destination = key ? destinationOf(call, grant, { key, mimeType: contentType }) : undefined;
  return { destination, contentType };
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
