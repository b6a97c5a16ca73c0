// HTTP Basic with an access key, and the signed upload URLs that stand in for it.

import { allows, findAccessKey, requireAccess } from "../../auth/access.ts";
import { verifyBasic } from "../../auth/basic.ts";
import { hmac, secretsMatch } from "../../auth/hmac.ts";
import { toHex } from "../../bytes/encoding.ts";
import { GatewayError } from "../../common/errors.ts";
import { MiB, SECOND_MS } from "../../common/units.ts";
import type { AccessKey, Level } from "../../config/settings.ts";
import { parseCount } from "../../http/numbers.ts";
import type { Call, Params } from "../../http/protocol.ts";

export const MAX_UPLOAD_BYTES: number = 32 * MiB;
const URL_LIFETIME_SECONDS = 7200;

export interface Access {
  key: AccessKey;
  bucket: string;
  /** In epoch seconds, if the credential is a signed URL. */
  expires?: number;
}

export function authorize(call: Call, { bucket = "" }: Params, level: Level): Access {
  const key = verifyBasic(call);
  requireAccess(call.settings, key, bucket, level);
  return { key, bucket };
}

export function authorizeUpload(call: Call, params: Params): Access {
  const query = call.url.searchParams;
  if (!query.has("signature")) return authorize(call, params, "write");
  const { bucket = "" } = params;
  const key = findAccessKey(call.settings, query.get("key") ?? "");
  const expires = parseCount(query.get("expires")) ?? 0;
  if (!key || !secretsMatch(query.get("signature") ?? "", sign(key, bucket, expires))) {
    throw new GatewayError("unauthenticated", "The upload URL's signature is wrong.");
  }
  if (expires <= nowInSeconds()) {
    throw new GatewayError("unauthenticated", "The upload URL has expired. Stat gives a new one.");
  }
  requireAccess(call.settings, key, bucket, "write");
  return { key, bucket, expires };
}

/** A signed URL never earns a later one, or whoever held it could keep it alive for good. */
export function uploadTerms({ root }: Call, access: Access): object {
  const now = nowInSeconds();
  const { key, bucket, expires = now + URL_LIFETIME_SECONDS } = access;
  const query = new URLSearchParams({
    key: key.id,
    expires: String(expires),
    signature: sign(key, bucket, expires),
  });
  return {
    maxUploadSize: MAX_UPLOAD_BYTES,
    uploadUrl: `${root}/bs/${bucket}/camli/upload${allows(key, bucket, "write") ? `?${query}` : ""}`,
    uploadUrlExpirationSeconds: Math.max(0, expires - now),
  };
}

function sign({ secret }: AccessKey, bucket: string, expires: number): string {
  return toHex(hmac("sha256", secret, `perkeep-upload\n${bucket}\n${expires}`));
}

function nowInSeconds(): number {
  return Math.floor(Date.now() / SECOND_MS);
}
