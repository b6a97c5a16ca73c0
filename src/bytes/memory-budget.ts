// An isolate has 128 MB, which all its requests and Durable Objects share. Whatever holds file data
// reserves its share first, and waits if there is none.

import { GatewayError } from "../common/errors.ts";
import { MiB, SECOND_MS } from "../common/units.ts";

/** A waiter gives up once the queue has stood still this long, and in any case before a client would. */
const MAX_STANDSTILL_MS = 6 * SECOND_MS;
const MAX_WAIT_MS = 45 * SECOND_MS;
/** A request or object that crashes releases nothing. Its timers stop, and so its share runs out. */
const RENEW_EVERY_MS = SECOND_MS;
const RUNS_OUT_MS = 4 * SECOND_MS;

interface Share {
  bytes: number;
  renewedAt: number;
  isGranted: boolean;
}

export class MemoryBudget {
  readonly #capacity: number;
  /** In the order that they were asked for, which is the order that they are granted in. */
  readonly #shares = new Set<Share>();
  #grants = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get hasWaiters(): boolean {
    return [...this.#shares].some((share) => !share.isGranted);
  }

  /** Resolves with the function that gives the memory back. */
  async reserve(bytes: number): Promise<() => void> {
    const share = { bytes: Math.min(bytes, this.#capacity), renewedAt: 0, isGranted: false };
    let timer: ReturnType<typeof setTimeout> | undefined;
    const renew = (): void => {
      share.renewedAt = Date.now();
      this.#shares.add(share);
      timer = setTimeout(renew, RENEW_EVERY_MS);
    };
    const release = (): void => {
      clearTimeout(timer);
      this.#shares.delete(share);
    };
    renew();
    if (await this.#waitFor(share)) return release;
    release();
    throw new GatewayError("unavailable", "The gateway is busy with other uploads. Try again.");
  }

  /** It polls, because one request cannot wake another under every compatibility date. */
  async #waitFor(share: Share): Promise<boolean> {
    const deadline = Date.now() + MAX_WAIT_MS;
    for (let stillMs = 0; stillMs < MAX_STANDSTILL_MS && Date.now() < deadline; ) {
      this.#grant();
      if (share.isGranted) return true;
      const grants = this.#grants;
      const ahead = [...this.#shares].filter((other) => !other.isGranted).indexOf(share);
      const pauseMs = Math.min(25 + 5 * ahead, 500);
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
      stillMs = grants === this.#grants ? stillMs + pauseMs : 0;
    }
    return false;
  }

  #grant(): void {
    let free = this.#capacity;
    for (const share of this.#shares) {
      if (Date.now() - share.renewedAt > RUNS_OUT_MS) this.#shares.delete(share);
      else if (share.isGranted) free -= share.bytes;
    }
    for (const share of this.#shares) {
      if (share.isGranted) continue;
      free -= share.bytes;
      if (free < 0) return;
      share.isGranted = true;
      this.#grants++;
    }
  }
}

// Two budgets, since a request keeps its share while it waits for a session's copying.
export const BODY_BUDGET: MemoryBudget = new MemoryBudget(72 * MiB);
export const COPY_BUDGET: MemoryBudget = new MemoryBudget(24 * MiB);
/** A form is read before its token is checked, so forms may take only this much of `BODY_BUDGET`. */
const FORM_BUDGET = new MemoryBudget(48 * MiB);

/** Resolves with the function that gives the memory back. */
export async function reserveForBody(bytes: number, isForm: boolean): Promise<() => void> {
  const releaseForm = isForm ? await FORM_BUDGET.reserve(bytes) : undefined;
  try {
    const release = await BODY_BUDGET.reserve(bytes);
    return () => {
      release();
      releaseForm?.();
    };
  } catch (error) {
    releaseForm?.();
    throw error;
  }
}

export function areBodiesWaiting(): boolean {
  return BODY_BUDGET.hasWaiters || FORM_BUDGET.hasWaiters;
}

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
