// Publishing: the one R2 call that makes a file appear at its key, under that key's lock.

import { v4 as uuid } from "uuid";
import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError } from "../../common/errors.ts";
import { SECOND_MS } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import type { FileName } from "../../storage/buckets.ts";
import { currentVersion, type FileVersion } from "../../storage/versions.ts";
import { ObjectClient } from "../calls/call.ts";
import type { Announcement, EarlierEvent, PublisherCalls } from "../calls/publisher.ts";
import { checkCondition, isConditional, type NewFile } from "../rules/publish-condition.ts";

/** A writer that has been held up this long starts over, well before its lock runs out. */
const MAX_DELAY_MS = 40 * SECOND_MS;

export interface Publication extends NewFile, Writes {
  /** The same for all attempts that one Durable Object or request makes, one after another. */
  writer: string;
  /** The file must carry this in its metadata. */
  stamp: string;
  /** The ETag that its metadata gives it, if that is not R2's own. */
  etag?: string;
  announcement: Announcement | undefined;
  /** Runs right before `write`, and may call it off by throwing. */
  confirm?(): void;
}

export interface Writes {
  /** The R2 call. */
  write(): Promise<R2Object>;
  /** A conditional `put`, which gives null if the key is taken. Only for bytes that can be read again. */
  writeIfFree?(): Promise<R2Object | null>;
}

export interface PublishContext {
  env: Env;
  requestId: string;
  waitUntil(work: Promise<unknown>): void;
}

export const IF_FREE: R2PutOptions = { onlyIf: { etagDoesNotMatch: "*" } };

export interface Published {
  size: number;
  etag: string;
  eventId: string | undefined;
  /** Set if nothing was written, because an earlier request had stored this very file. */
  existingFile?: FileVersion;
}

/** Writes the file if its condition holds, while no other writer may change the key. */
export async function publish(context: PublishContext, file: Publication): Promise<Published> {
  const { destination, writer, stamp, announcement } = file;
  const { bucket, key, deleteAfterMs } = destination;
  const publisher = publisherOf(context.env, destination, context.requestId);
  const lock = { id: uuid(), bucket, key, writer, stamp, deleteAfterMs, announcement };
  // A lock that is not released runs out, so a failure here must not fail the upload.
  const release = (etag?: string): Promise<void> =>
    publisher.call((object, caller) => object.release(caller, lock, etag)).catch(() => {});

  const attempt = new Attempt(context.env, file);
  try {
    const published = await attempt.run(
      await publisher.call((object, caller) => object.acquire(caller, lock)),
    );
    const released = release(published.existingFile ? undefined : published.etag);
    // The client need wait for it only if something follows from the write.
    if (announcement || deleteAfterMs !== undefined) await released;
    else context.waitUntil(released);
    return published;
  } catch (error) {
    // R2 may have done the write, now or on an earlier try, and only lost its reply. If this look
    // fails too, the lock stays, and the publisher finds out.
    const current = attempt.hasWritten ? await currentVersion(context.env, destination) : undefined;
    const own = current?.id === stamp ? current : undefined;
    await release(own?.etag);
    if (own) return { size: own.size, etag: own.etag, eventId: announcement?.file.id };
    throw error;
  }
}

export function wakePublisher(context: PublishContext, name: FileName): void {
  const publisher = publisherOf(context.env, name, context.requestId);
  context.waitUntil(publisher.call((object, caller) => object.wake(caller)).catch(() => {}));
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

/** What a writer does while it holds the lock. */
class Attempt {
  /** Whether a write has been sent to R2. */
  hasWritten = false;
  readonly #env: Env;
  readonly #file: Publication;
  readonly #startedAt = Date.now();

  constructor(env: Env, file: Publication) {
    this.#env = env;
    this.#file = file;
  }

  async run(earlierEvents: EarlierEvent[]): Promise<Published> {
    const file = this.#file;
    const { ifExists, ifMatch } = file.destination;
    // The key is nearly always free, and then R2's own condition saves a look.
    if (file.writeIfFree && ifExists !== "replace" && !ifMatch && earlierEvents.length === 0) {
      const object = await this.#send(file.writeIfFree);
      if (object) return this.#published(object);
    }
    if (isConditional(file) || earlierEvents.length > 0) {
      const current = await currentVersion(this.#env, file.destination);
      const event = earlierEvents.find(({ stamp }) => stamp === current?.id);
      if (current && event)
        return {
          size: current.size,
          etag: current.etag,
          eventId: event.eventId,
          existingFile: current,
        };
      checkCondition(file, current);
    }
    return this.#published(await this.#send(file.write));
  }

  #send<T>(write: () => Promise<T>): Promise<T> {
    this.#file.confirm?.();
    if (Date.now() - this.#startedAt > MAX_DELAY_MS) {
      throw new GatewayError("unavailable", "Storage is slow at the moment. Try again.");
    }
    this.hasWritten = true;
    return write();
  }

  #published({ size, etag }: R2Object): Published {
    return { size, etag: this.#file.etag ?? etag, eventId: this.#file.announcement?.file.id };
  }
}
