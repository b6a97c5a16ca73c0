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

export interface Share {
  /** Tells whether it has the new size. It grows only into memory that nobody waits for. */
  resize(bytes: number): boolean;
  release(): void;
}

interface Claim {
  bytes: number;
  renewedAt: number;
  isGranted: boolean;
}

export class MemoryBudget {
  readonly #capacity: number;
  /** In the order that they were made, which is the order that they are granted in. */
  readonly #claims = new Set<Claim>();
  #grants = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get hasWaiters(): boolean {
    return [...this.#claims].some((claim) => !claim.isGranted);
  }

  async reserve(bytes: number): Promise<Share> {
    const claim = { bytes: Math.min(bytes, this.#capacity), renewedAt: 0, isGranted: false };
    let timer: ReturnType<typeof setTimeout> | undefined;
    const renew = (): void => {
      claim.renewedAt = Date.now();
      this.#claims.add(claim);
      timer = setTimeout(renew, RENEW_EVERY_MS);
    };
    const release = (): void => {
      clearTimeout(timer);
      this.#claims.delete(claim);
    };
    const resize = (size: number): boolean => this.#resize(claim, size);
    renew();
    if (await this.#waitFor(claim)) return { resize, release };
    release();
    throw new GatewayError("unavailable", "The gateway is busy with other uploads. Try again.");
  }

  #resize(claim: Claim, bytes: number): boolean {
    if (bytes > claim.bytes && bytes - claim.bytes > this.#grant()) return false;
    claim.bytes = bytes;
    return true;
  }

  /** It polls, because one request cannot wake another under every compatibility date. */
  async #waitFor(claim: Claim): Promise<boolean> {
    const deadline = Date.now() + MAX_WAIT_MS;
    for (let stillMs = 0; stillMs < MAX_STANDSTILL_MS && Date.now() < deadline; ) {
      this.#grant();
      if (claim.isGranted) return true;
      const grants = this.#grants;
      const ahead = [...this.#claims].filter((other) => !other.isGranted).indexOf(claim);
      const pauseMs = Math.min(25 + 5 * ahead, 500);
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
      stillMs = grants === this.#grants ? stillMs + pauseMs : 0;
    }
    return false;
  }

  /** Gives what is left once every waiter has had its turn. */
  #grant(): number {
    let free = this.#capacity;
    for (const claim of this.#claims) {
      if (Date.now() - claim.renewedAt > RUNS_OUT_MS) this.#claims.delete(claim);
      else if (claim.isGranted) free -= claim.bytes;
    }
    for (const claim of this.#claims) {
      if (claim.isGranted) continue;
      free -= claim.bytes;
      if (free < 0) return 0;
      claim.isGranted = true;
      this.#grants++;
    }
    return free;
  }
}

/** Apart from the bodies' budget, since a request keeps its share while it waits for a copy. */
export const COPY_BUDGET: MemoryBudget = new MemoryBudget(24 * MiB);

/** The most that a session holds while it copies `length` bytes: a piece read, and one written. */
export function memoryForCopy(length: number): number {
  return 2 * Math.min(length, 1 * MiB);
}
