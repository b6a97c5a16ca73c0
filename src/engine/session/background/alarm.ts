import { logError } from "../../../common/log.ts";
import { MINUTE_MS, SECOND_MS } from "../../../common/units.ts";
import type { SessionContext } from "./finish.ts";
import { nextDueAt, runNextStep } from "./steps.ts";

const MAX_BACKOFF_MS = 10 * MINUTE_MS;

/** An upload's one alarm. It rings whenever background work is due, and last of all wipes the storage. */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  readonly #context: SessionContext;
  #setFor = Number.POSITIVE_INFINITY;
  #failures = 0;

  constructor(storage: DurableObjectStorage, context: SessionContext) {
    this.#storage = storage;
    this.#context = context;
  }

  /**
   * Brings the alarm forward if need be. It is never put back, since one that rings early is
   * cheap. Called with no await since a change, it is stored in the same write as that change.
   */
  async schedule(): Promise<void> {
    const dueAt = nextDueAt(this.#context.store);
    if (dueAt !== undefined && dueAt < this.#setFor) await this.#set(dueAt);
  }

  async run(): Promise<void> {
    const { store } = this.#context;
    // The platform gives up on an alarm after six crashes, so each run first sets the next.
    await this.#set(Date.now() + MAX_BACKOFF_MS);
    try {
      if (!store.isBlank) await runNextStep(this.#context);
      this.#failures = 0;
      const dueAt = nextDueAt(store);
      await (dueAt === undefined ? this.#wipe() : this.#set(dueAt));
    } catch (error) {
      logError(error, { requestId: store.upload?.requestId, upload: store.upload?.id });
      await this.#set(Date.now() + Math.min(SECOND_MS * 2 ** this.#failures++, MAX_BACKOFF_MS));
    }
  }

  #set(time: number): Promise<void> {
    this.#setFor = time;
    return this.#storage.setAlarm(time);
  }

  async #wipe(): Promise<void> {
    this.#setFor = Number.POSITIVE_INFINITY;
    await Promise.all([this.#storage.deleteAlarm(), this.#storage.deleteAll()]);
  }
}
