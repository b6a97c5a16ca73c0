import type { Env } from "../../config/env.ts";
import { checkKey, headFile } from "../../storage/buckets.ts";
import { checkMetadata } from "../../storage/metadata.ts";
import { withRetries } from "../../storage/retry.ts";
import { freeKey } from "../shared/free-key.ts";
import { alreadyExists } from "../shared/publish.ts";
import type { Destination } from "../types.ts";

/** Refuses at the start what would otherwise fail at the finish. */
export function checkDestination(env: Env, destination: Destination): Destination {
  checkKey(env, destination);
  checkMetadata(destination);
  return destination;
}

/**
 * Applies `ifExists` now, to spare a client from uploading in vain. Publishing applies it again,
 * and has the last word.
 */
export async function avoidConflict(env: Env, wanted: Destination): Promise<Destination> {
  const destination = { ...wanted, originalKey: wanted.key };
  if (wanted.ifExists === "replace") return destination;
  if (!(await withRetries(() => headFile(env, wanted)))) return destination;
  const key = wanted.ifExists === "rename" && (await withRetries(() => freeKey(env, wanted)));
  if (!key) throw alreadyExists(wanted);
  return { ...destination, key };
}
