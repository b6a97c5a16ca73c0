// What one request has reserved of the isolate's memory for its body.

import { MiB } from "../common/units.ts";
import { MemoryBudget, type Share } from "./memory-budget.ts";

/** The most that is gathered of a body before it is handed on. */
export const MAX_GATHERED_BYTES: number = 2 * MiB;
/** A file of unknown length, as in a form, is gathered for longer, in the hope that it ends. */
export const MAX_GATHERED_UNSIZED_BYTES: number = 4 * MiB;
/** A body that goes to R2 as it comes holds a piece being read, and one being written. */
const STREAMING_BYTES = 1 * MiB;
/** A form's parser holds as much again. */
const STREAMING_FORM_BYTES = 2 * MiB;

export const BODY_BUDGET: MemoryBudget = new MemoryBudget(72 * MiB);
/** A form is read before its token is checked, so forms may take only this much of `BODY_BUDGET`. */
const FORM_BUDGET = new MemoryBudget(48 * MiB);

export function areBodiesWaiting(): boolean {
  return BODY_BUDGET.hasWaiters || FORM_BUDGET.hasWaiters;
}

/** The most that a request holds of a body, counting the copy that is made as it is handed on. */
export function memoryForBody(length: number | undefined, isForm: boolean): number {
  const most = length === undefined || isForm ? MAX_GATHERED_UNSIZED_BYTES : MAX_GATHERED_BYTES;
  return 2 * Math.min(length ?? most, most);
}

export class BodyShare {
  /** One in each budget that the body counts against. */
  readonly #shares: Share[] = [];
  #bytes = 0;
  #streamingBytes = 0;
  #isStreaming = false;
  #isReleased = false;

  get isReserved(): boolean {
    return this.#shares.length > 0;
  }

  /** Waits until a body of this length may be gathered. It may be called again, for more. */
  async reserve(length: number | undefined, isForm: boolean): Promise<void> {
    this.#bytes = memoryForBody(length, isForm);
    this.#streamingBytes = Math.min(this.#bytes, isForm ? STREAMING_FORM_BYTES : STREAMING_BYTES);
    this.#isStreaming = false;
    if (this.isReserved && this.#resize(this.#bytes)) return;
    // Requests that kept a smaller share while they waited could all wait for each other.
    this.#giveBack();
    for (const budget of isForm ? [FORM_BUDGET, BODY_BUDGET] : [BODY_BUDGET]) {
      this.#shares.push(await budget.reserve(this.#bytes));
      // A read may outlast its request.
      if (this.#isReleased) return this.release();
    }
  }

  /** Says that the body will go to R2 as it comes, once what was gathered has gone. */
  startStreaming(): void {
    this.#isStreaming = true;
  }

  /** Call it before each read: a body that streams is read only when nothing gathered is left. */
  shrinkIfStreaming(): void {
    if (this.#isStreaming) this.#resize(this.#streamingBytes);
  }

  /** Tells whether the body may be gathered again. It never waits, so an upload is not held up. */
  stopStreaming(): boolean {
    this.#isStreaming &&= !this.#resize(this.#bytes);
    return !this.#isStreaming;
  }

  /** Call it once the request holds none of its body. */
  release(): void {
    this.#isReleased = true;
    this.#giveBack();
  }

  #giveBack(): void {
    for (const share of this.#shares.splice(0)) share.release();
  }

  #resize(bytes: number): boolean {
    return this.#shares.every((share) => share.resize(bytes));
  }
}
