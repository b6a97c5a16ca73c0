// An isolate has 128 MB, which all its requests and Durable Objects share. Whatever holds file data
// reserves its share first, and waits if there is none.

import { GatewayError } from "../common/errors.ts";
import { raceTimeout } from "../common/timeout.ts";
import { MiB, SECOND_MS } from "../common/units.ts";

/** A waiter gives up once the queue has stood still this long, and in any case before a client would. */
const MAX_STANDSTILL_SECONDS = 6;
const MAX_WAIT_MS = 45 * SECOND_MS;
/** A request that the runtime cancels releases nothing, so a reservation lasts only while it is used. */
const UNUSED_FOR_MS = 30 * SECOND_MS;

export interface Reservation {
  bytes: number;
  /** Its holder moves this forward to keep it. */
  usedAt: number;
}

export class MemoryBudget {
  readonly #capacity: number;
  readonly #held = new Set<Reservation>();
  /** First come, first served. */
  readonly #waiting = new Map<Reservation, () => void>();
  #grants = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get hasWaiters(): boolean {
    return this.#waiting.size > 0;
  }

  async reserve(bytes: number): Promise<Reservation> {
    const reservation = { bytes: Math.min(bytes, this.#capacity), usedAt: Date.now() };
    const deadline = Date.now() + MAX_WAIT_MS;
    let stillSeconds = 0;
    const granted = new Promise<void>((resolve) => this.#waiting.set(reservation, resolve));
    for (this.#grant(); this.#waiting.has(reservation); this.#grant()) {
      if (stillSeconds === MAX_STANDSTILL_SECONDS || Date.now() >= deadline) {
        this.release(reservation);
        throw new GatewayError("unavailable", "The gateway is busy with other uploads. Try again.");
      }
      const grants = this.#grants;
      await raceTimeout(granted, SECOND_MS);
      stillSeconds = grants === this.#grants ? stillSeconds + 1 : 0;
    }
    return reservation;
  }

  release(reservation: Reservation): void {
    this.#held.delete(reservation);
    this.#waiting.delete(reservation);
    this.#grant();
  }

  #grant(): void {
    let free = this.#capacity;
    for (const held of this.#held) {
      if (Date.now() - held.usedAt > UNUSED_FOR_MS) this.#held.delete(held);
      else free -= held.bytes;
    }
    for (const [reservation, wake] of this.#waiting) {
      free -= reservation.bytes;
      if (free < 0) return;
      reservation.usedAt = Date.now();
      this.#grants++;
      this.#waiting.delete(reservation);
      this.#held.add(reservation);
      wake();
    }
  }
}

// Two budgets, since a request keeps its share while it waits for a session's copying.
export const BODY_BUDGET: MemoryBudget = new MemoryBudget(72 * MiB);
export const COPY_BUDGET: MemoryBudget = new MemoryBudget(24 * MiB);

/** The most that a request holds of a body, counting the copy that is made as it is handed on. */
export function memoryForBody(length: number | undefined, isForm: boolean): number {
  // A form's file has no length, and a file with none is held longer, in the hope that it ends.
  const held = length === undefined || isForm ? 4 * MiB : 2 * MiB;
  return 2 * Math.min(length ?? held, held);
}

/** The most that a session holds while it copies `length` bytes: a piece read, and one written. */
export function memoryForCopy(length: number): number {
  return 2 * Math.min(length, 1 * MiB);
}
