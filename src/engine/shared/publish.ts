// Publishing: the one R2 call that makes a file appear at its key, under that key's lock.

import { v4 as uuid } from "uuid";
import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError } from "../../common/errors.ts";
import { SECOND_MS } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import type { FileName } from "../../storage/buckets.ts";
import { currentVersion } from "../../storage/versions.ts";
import { ObjectClient } from "../calls/call.ts";
import type { PublisherCalls } from "../calls/publisher.ts";
import { checkCondition, isConditional, type NewFile } from "../rules/publish-condition.ts";

/** A writer that has been held up this long starts over, well before its lock runs out. */
const MAX_DELAY_MS = 40 * SECOND_MS;

export interface Publication extends NewFile {
  /** The same for all attempts that one Durable Object or request makes, one after another. */
  writer: string;
  /** The file must carry this in its metadata. */
  stamp: string;
  /** Runs right before `write`, and may call it off by throwing. */
  confirm?(): void;
  /** The R2 call. */
  write(): Promise<R2Object>;
}

export type Published = Pick<R2Object, "size" | "etag">;

/** Writes the file if its condition holds, while no other writer may change the key. */
export async function publish(
  { env, requestId }: { env: Env; requestId: string },
  file: Publication,
): Promise<Published> {
  const { bucket, key, deleteAfterMs } = file.destination;
  const publisher = publisherOf(env, file.destination, requestId);
  const lock = { id: uuid(), bucket, key, writer: file.writer, stamp: file.stamp, deleteAfterMs };
  // A lock that is not released runs out, so a failure here must not fail the upload.
  const release = (isWritten: boolean): Promise<void> =>
    publisher.call((object, caller) => object.release(caller, lock.id, isWritten)).catch(() => {});

  const askedAt = Date.now();
  try {
    await publisher.call((object, caller) => object.acquire(caller, lock));
    if (isConditional(file)) checkCondition(file, await currentVersion(env, file.destination));
    file.confirm?.();
    if (Date.now() - askedAt > MAX_DELAY_MS) {
      throw new GatewayError("unavailable", "Storage is slow at the moment. Try again.");
    }
  } catch (error) {
    await release(false);
    throw error;
  }
  try {
    const published = await file.write();
    await release(true);
    return published;
  } catch (error) {
    // R2 may have done the write, now or on an earlier try, and only lost its reply. If this look
    // fails too, the lock stays, and the publisher finds out.
    const current = await currentVersion(env, file.destination);
    const isWritten = current?.id === file.stamp;
    await release(isWritten);
    if (isWritten) return current;
    throw error;
  }
}

function publisherOf(
  env: Env,
  { bucket, key }: FileName,
  requestId: string,
): ObjectClient<PublisherCalls> {
  // R2 takes keys that differ only in Unicode normalization for one.
  const name = fingerprint([bucket, key.normalize()]);
  return new ObjectClient(env.PUBLISHERS, name, { requestId });
}
