import { logError } from "../../../common/log.ts";
import type { Mutex } from "../../../common/mutex.ts";
import { MINUTE_MS } from "../../../common/units.ts";
import type { SessionContext } from "../context.ts";
import { nextDueAt, runNextStep } from "./steps.ts";

const AFTER_CRASH_MS = 10 * MINUTE_MS;

/** An upload's one alarm. It runs whenever background work is due, and last wipes the storage. */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  readonly #context: SessionContext;
  #setFor = Number.POSITIVE_INFINITY;

  constructor(storage: DurableObjectStorage, context: SessionContext) {
    this.#storage = storage;
    this.#context = context;
  }

  /**
   * Moves the alarm earlier if need be. It is never moved later, since one that runs early is
   * cheap. Called with no await since a change, it is stored in the same write as that change.
   */
  async schedule(): Promise<void> {
    const dueAt = nextDueAt(this.#context.store);
    if (dueAt !== undefined && dueAt < this.#setFor) await this.#set(dueAt);
  }

  async run(stepLock: Mutex): Promise<void> {
    // The platform gives up on an alarm after six crashes, so each run first sets the next. It does
    // so before it waits, since a request's step may be what crashes.
    await this.#set(Date.now() + AFTER_CRASH_MS);
    await stepLock.run(() => this.#step());
  }

  async #step(): Promise<void> {
    const { store } = this.#context;
    try {
      if (!store.isBlank) await runNextStep(this.#context);
      const dueAt = nextDueAt(store);
      await (dueAt === undefined ? this.#wipe() : this.#set(dueAt));
    } catch (error) {
      logError(error, { during: "alarm" });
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
