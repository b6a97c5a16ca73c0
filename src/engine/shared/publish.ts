// Publishing: the one R2 call that makes a file appear at its key, under that key's lock.

import { v4 as uuid } from "uuid";
import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError } from "../../common/errors.ts";
import { SECOND_MS } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import type { FileName } from "../../storage/buckets.ts";
import { currentVersion } from "../../storage/versions.ts";
import { ObjectClient } from "../calls/call.ts";
import type { Announcement, EarlierEvent, PublisherCalls } from "../calls/publisher.ts";
import { checkCondition, isConditional, type NewFile } from "../rules/publish-condition.ts";

/** A writer that has been held up this long starts over, well before its lock runs out. */
const MAX_DELAY_MS = 40 * SECOND_MS;

export interface Publication extends NewFile {
  /** The same for all attempts that one Durable Object or request makes, one after another. */
  writer: string;
  /** The file must carry this in its metadata. */
  stamp: string;
  /** The ETag that its metadata gives it, if that is not R2's own. */
  etag?: string;
  announcement: Announcement | undefined;
  /** Runs right before `write`, and may call it off by throwing. */
  confirm?(): void;
  /** The R2 call. */
  write(): Promise<R2Object>;
}

export interface Published {
  size: number;
  etag: string;
  eventId: string | undefined;
  /** Set if nothing was written, because an earlier request had stored this very file. */
  isRepeat?: boolean;
}

/** Writes the file if its condition holds, while no other writer may change the key. */
export async function publish(
  { env, requestId }: { env: Env; requestId: string },
  file: Publication,
): Promise<Published> {
  const { destination, writer, stamp, announcement } = file;
  const { bucket, key, deleteAfterMs } = destination;
  const publisher = publisherOf(env, destination, requestId);
  const lock = { id: uuid(), bucket, key, writer, stamp, deleteAfterMs, announcement };
  // A lock that is not released runs out, so a failure here must not fail the upload.
  const release = (etag?: string): Promise<void> =>
    publisher.call((object, caller) => object.release(caller, lock.id, etag)).catch(() => {});

  const askedAt = Date.now();
  try {
    const earlier = await publisher.call((object, caller) => object.acquire(caller, lock));
    const repeated = await checkKey(env, file, earlier);
    if (repeated) return await release().then(() => repeated);
    file.confirm?.();
    if (Date.now() - askedAt > MAX_DELAY_MS) {
      throw new GatewayError("unavailable", "Storage is slow at the moment. Try again.");
    }
  } catch (error) {
    await release();
    throw error;
  }
  const eventId = announcement?.file.id;
  try {
    const object = await file.write();
    const etag = file.etag ?? object.etag;
    await release(etag);
    return { size: object.size, etag, eventId };
  } catch (error) {
    // R2 may have done the write, now or on an earlier try, and only lost its reply. If this look
    // fails too, the lock stays, and the publisher finds out.
    const current = await currentVersion(env, destination);
    const own = current?.id === stamp ? current : undefined;
    await release(own?.etag);
    if (own) return { size: own.size, etag: own.etag, eventId };
    throw error;
  }
}

export function publisherOf(
  env: Env,
  { bucket, key }: FileName,
  requestId: string,
): ObjectClient<PublisherCalls> {
  // R2 takes keys that differ only in Unicode normalization for one.
  const name = fingerprint([bucket, key.normalize()]);
  return new ObjectClient(env.PUBLISHERS, name, { requestId });
}

/** Throws if the file may not be written. Gives the key's file if an `earlier` request wrote it. */
async function checkKey(
  env: Env,
  file: NewFile,
  earlier: EarlierEvent[],
): Promise<Published | undefined> {
  if (!isConditional(file) && earlier.length === 0) return undefined;
  const current = await currentVersion(env, file.destination);
  const event = earlier.find(({ stamp }) => stamp === current?.id);
  if (current && event)
    return { size: current.size, etag: current.etag, eventId: event.eventId, isRepeat: true };
  checkCondition(file, current);
  return undefined;
}
