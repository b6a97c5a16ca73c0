import { GatewayError } from "../../common/errors.ts";
import { raceTimeout } from "../../common/timeout.ts";
import { SECOND_MS } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import { permanentError } from "../../storage/errors.ts";
import { currentVersion } from "../../storage/versions.ts";
import type { LockRequest } from "../calls/publisher.ts";
import type { Lock, PublisherStore } from "./store.ts";

/** Far longer than the R2 calls that a holder makes. */
const LOCK_LIFETIME_MS = 60 * SECOND_MS;
const MAX_WAIT_MS = 30 * SECOND_MS;
/** How often a waiter looks whether a silent holder's write has landed. */
const CHECK_EVERY_MS = 2 * SECOND_MS;
/** R2 allows a key one write a second. */
const WRITE_INTERVAL_MS = SECOND_MS;

/** Lets one writer at a time change a key. It is stored, so it holds through a restart. */
export class KeyLock {
  readonly #env: Env;
  readonly #store: PublisherStore;
  readonly #onWritten: (lock: Lock, etag: string) => void;
  #released = Promise.withResolvers<true>();
  #lastWriteAt = 0;

  /** `onWritten` runs in the same write as a release that follows a write to R2. */
  constructor(env: Env, store: PublisherStore, onWritten: (lock: Lock, etag: string) => void) {
    this.#env = env;
    this.#store = store;
    this.#onWritten = onWritten;
  }

  /** Resolves once the lock is the caller's. `onAcquire` runs in the same write. */
  async acquire(request: LockRequest, onAcquire: () => Promise<void>): Promise<void> {
    const deadline = Date.now() + MAX_WAIT_MS;
    for (;;) {
      const held = this.#store.lock;
      const pauseMs = this.#lastWriteAt + WRITE_INTERVAL_MS - Date.now();
      if (held?.id === request.id) return;
      if (!held && pauseMs <= 0) break;
      if (Date.now() > deadline) {
        throw new GatewayError("unavailable", "Another upload is writing to this key. Try again.");
      }
      if (!held) await scheduler.wait(Math.min(pauseMs, WRITE_INTERVAL_MS));
      else if (held.writer === request.writer) await this.#takeOver(held);
      else if (!(await this.#nextRelease())) await this.recover(held);
    }
    this.#store.lock = { ...request, expiresAt: Date.now() + LOCK_LIFETIME_MS };
    await onAcquire();
  }

  /** Does nothing unless the attempt `id` holds the lock. `etag` is of what it wrote, if anything. */
  async release(id: string, etag?: string): Promise<void> {
    const held = this.#store.lock;
    if (held?.id !== id) return;
    this.#store.lock = undefined;
    if (etag !== undefined) {
      this.#lastWriteAt = Date.now();
      this.#onWritten(held, etag);
    }
    this.#released.resolve(true);
    this.#released = Promise.withResolvers();
    await this.#store.scheduleAlarm();
  }

  /** Releases for a silent holder, if the bucket shows that it has written, or it is dead. */
  async recover(
    held: Lock,
    { isHolderDead = Date.now() >= held.expiresAt }: { isHolderDead?: boolean } = {},
  ): Promise<void> {
    const current = await currentVersion(this.#env, held).catch((error) => {
      // The holder's write failed in the same way, and no later look would tell more.
      if (!permanentError(error)) throw error;
    });
    if (current?.id === held.stamp) await this.release(held.id, current.etag);
    else if (isHolderDead) await this.release(held.id);
  }

  /** A write that the dead holder had sent may still land, and must not do so unseen. */
  async #takeOver(held: Lock): Promise<void> {
    await this.recover(held);
    if (this.#store.lock?.id !== held.id) return;
    await scheduler.wait(WRITE_INTERVAL_MS);
    await this.recover(held, { isHolderDead: true });
  }

  /** Tells whether the lock was released before it was time to check on its holder. */
  async #nextRelease(): Promise<boolean> {
    return (await raceTimeout(this.#released.promise, CHECK_EVERY_MS)) ?? false;
  }
}
