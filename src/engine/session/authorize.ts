import { allows, findAccessKey } from "../../auth/access.ts";
import { GatewayError } from "../../common/errors.ts";
import type { Env } from "../../config/env.ts";
import { readSettings } from "../../config/settings.ts";

/** Refuses once the access key that started an upload may no longer write to its bucket. */
export function requireOwnerMayWrite(
  env: Env,
  { owner, bucket }: { owner: string; bucket: string },
): void {
  const settings = readSettings(env);
  const key = findAccessKey(settings, owner);
  if (key && allows(key, bucket, "write") && settings.buckets.includes(bucket)) return;
  throw new GatewayError(
    "forbidden",
    "The access key behind this upload may no longer write here.",
  );
}
