import { DurableObject } from "cloudflare:workers";
import { logError } from "../../common/log.ts";
import { MINUTE_MS } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import { type Answer, answer, type Caller } from "../calls/call.ts";
import type { LockRequest, PublisherCalls } from "../calls/publisher.ts";
import { deleteDue, planDeletion } from "./deletions.ts";
import { KeyLock } from "./key-lock.ts";
import { PublisherStore } from "./store.ts";

/**
 * The Durable Object of one key. R2's `complete()` takes no condition, so a writer can check what
 * a key holds and then write to it only while it has this object's lock.
 *
 * @example
 * // In the Worker's main module, so that the PUBLISHERS binding finds it.
 * export { Publisher } from "chunkgate/worker";
 */
export class Publisher extends DurableObject<Env> implements PublisherCalls {
  readonly #store = new PublisherStore(this.ctx.storage);
  readonly #lock = new KeyLock(this.env, this.#store, (lock, isWritten) => {
    if (isWritten) planDeletion(this.#store, lock);
  });

  /**
   * Waits for the key's lock. The request is stored with it, so what must follow the write happens
   * even if the writer crashes. A repeat finds the lock already its own.
   */
  acquire(caller: Caller, request: LockRequest): Answer<void> {
    return answer(caller, () => this.#lock.acquire(request, () => this.#store.scheduleAlarm()));
  }

  /** Frees the lock. A repeat finds that it no longer holds it, and changes nothing. */
  release(caller: Caller, id: string, isWritten: boolean): Answer<void> {
    return answer(caller, () => this.#lock.release(id, isWritten));
  }

  /** Frees the lock of a writer that died, and carries out deletions. */
  override async alarm(): Promise<void> {
    // The platform gives up on an alarm after six failures, so each run first sets the next.
    await this.ctx.storage.setAlarm(Date.now() + 10 * MINUTE_MS);
    try {
      const held = this.#store.lock;
      if (held) await this.#lock.recover(held);
      if (!this.#store.lock) await deleteDue(this.env, this.#store, this.#lock);
      await this.#store.scheduleAlarm();
    } catch (error) {
      logError(error, { during: "alarm" });
    }
  }
}
