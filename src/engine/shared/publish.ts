import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import type { Env } from "../../config/env.ts";
import { type FileName, headFile } from "../../storage/buckets.ts";
import { lineageOf, stampOf } from "../../storage/metadata.ts";
import { callObject, withRetries } from "../../storage/retry.ts";
import type { PublisherCalls, Turn } from "../calls/publisher.ts";
import type { Destination } from "../types.ts";

export function alreadyExists({ key }: FileName): GatewayError {
  return new GatewayError("exists", `A file named "${key}" already exists.`);
}

/**
 * Runs the R2 call that makes a file appear, while no other may at that key.
 * The file must carry `stamp` in its metadata.
 */
export async function publish(
  env: Env,
  destination: Destination,
  stamp: string,
  write: () => Promise<R2Object>,
): Promise<R2Object> {
  const { bucket, key, deleteAfterMs } = destination;
  // R2 takes keys that differ only in Unicode normalization for one.
  const name = fingerprint([bucket, key.normalize()]);
  const claim = { bucket, key, stamp, deleteAfterMs };
  // The outcome stays on this side of the call, where errors keep their types.
  let outcome: Promise<R2Object> | undefined;
  const takeTurn = (): Promise<Turn> => {
    // On a second turn, after a lost reply, another writer may have come in between.
    const success: Turn = outcome ? "unknown" : "written";
    outcome ??= writeUnlessTaken(env, destination, stamp, write);
    return outcome.then(
      () => success,
      (error) => (hasReason(error, "exists") ? "refused" : "unknown"),
    );
  };
  try {
    await callObject(() =>
      (env.PUBLISHERS.getByName(name) as unknown as PublisherCalls).exclusively(claim, takeTurn),
    );
  } catch (error) {
    if (!outcome) throw error;
  }
  return outcome as Promise<R2Object>;
}

async function writeUnlessTaken(
  env: Env,
  destination: Destination,
  stamp: string,
  write: () => Promise<R2Object>,
): Promise<R2Object> {
  const head = (): Promise<R2Object | null> => withRetries(() => headFile(env, destination));
  if (destination.ifExists !== "replace") {
    const existing = await head();
    if (existing && lineageOf(stampOf(existing)) !== lineageOf(stamp)) {
      throw alreadyExists(destination);
    }
  }
  try {
    return await write();
  } catch (error) {
    // R2 may have done the write, now or on an earlier try, and only lost its reply.
    const object = await head();
    if (object && stampOf(object) === stamp) return object;
    throw error;
  }
}
