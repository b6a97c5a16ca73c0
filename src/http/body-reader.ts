// Reads a request's body within the isolate's memory budget, and gives up on a client that stalls.

import { areBodiesWaiting, type BodyShare } from "../bytes/body-share.ts";
import { PIECE_BYTES } from "../bytes/stream.ts";
import { GatewayError } from "../common/errors.ts";
import { raceTimeout } from "../common/timeout.ts";
import { KiB, SECOND_MS } from "../common/units.ts";
import { countHeader } from "./numbers.ts";

/** The first piece is read before any memory is reserved, so a client that sends none holds none. */
const FIRST_PIECE_BYTES = 16 * KiB;
/** While others wait for memory, a body must bring this much in this time to keep its share. */
const MIN_PACE = { bytes: 16 * KiB, ms: 3 * SECOND_MS };
/** Waiting is counted in ticks, so that a busy isolate's own delays are not held against a body. */
const TICK_MS = 500;

type Read = (maxBytes: number) => Promise<Uint8Array | undefined>;

export class BodyReader {
  readonly #read: Read;
  readonly #share: BodyShare;
  readonly #length: number | undefined;
  readonly #isForm: boolean;
  /** A read that a timeout left behind. */
  #pending: Promise<{ piece: Uint8Array | undefined }> | undefined;
  /** What has arrived since the body last kept its pace, and how long that was waited for. */
  #pace = { bytes: 0, ms: 0 };

  constructor(request: Request, body: ReadableStream, share: BodyShare) {
    this.#length = countHeader(request, "Content-Length");
    this.#isForm = /^\s*multipart\//i.test(request.headers.get("Content-Type") ?? "");
    this.#read = openReader(body);
    this.#share = share;
  }

  /** The next piece, or nothing at the end. It fails if the client stalls or hangs up. */
  async next(idleMs: number): Promise<Uint8Array | undefined> {
    const length = this.#length || Number.POSITIVE_INFINITY;
    this.#share.shrinkIfStreaming();
    if (this.#share.isReserved) return this.#wait(idleMs, Math.min(length, PIECE_BYTES));
    const piece = await this.#wait(idleMs, FIRST_PIECE_BYTES);
    // A body that fits in its first piece is no larger than its headers may be.
    if (piece && length > FIRST_PIECE_BYTES) await this.#share.reserve(this.#length, this.#isForm);
    return piece;
  }

  /** Reads a piece that will not be kept, and tells whether there was one. */
  async skip(idleMs: number): Promise<boolean> {
    return (await this.#wait(idleMs, 4 * FIRST_PIECE_BYTES)) !== undefined;
  }

  async #wait(idleMs: number, maxBytes: number): Promise<Uint8Array | undefined> {
    this.#pending ??= this.#read(maxBytes).then(
      (piece) => ({ piece }),
      () =>
        Promise.reject(new GatewayError("body-cut", "The connection broke before the body ended.")),
    );
    for (let waitedMs = 0; waitedMs < idleMs; waitedMs += TICK_MS) {
      const since = Date.now();
      const result = await raceTimeout(this.#pending, Math.min(TICK_MS, idleMs - waitedMs));
      const hasEnded = result && !result.piece;
      if (!hasEnded)
        this.#checkPace(result?.piece?.length ?? 0, Math.min(Date.now() - since, TICK_MS));
      if (!result) continue;
      this.#pending = undefined;
      return result.piece;
    }
    throw new GatewayError("body-idle", `The body was idle for ${idleMs / SECOND_MS} seconds.`);
  }

  /** Cuts a body that is too slow for the memory that it holds, while others wait for some. */
  #checkPace(bytes: number, ms: number): void {
    if (!this.#share.isReserved) return;
    this.#pace = { bytes: this.#pace.bytes + bytes, ms: this.#pace.ms + ms };
    if (this.#pace.bytes >= MIN_PACE.bytes) this.#pace = { bytes: 0, ms: 0 };
    if (this.#pace.ms >= MIN_PACE.ms && areBodiesWaiting()) {
      throw new GatewayError(
        "body-idle",
        "The body was idle while other uploads waited. Try again.",
      );
    }
  }
}

/** A BYOB reader takes all that has arrived at once, where the default one takes 4 KiB. */
function openReader(body: ReadableStream): Read {
  try {
    const reader = body.getReader({ mode: "byob" });
    let scratch = new ArrayBuffer(0);
    return async (maxBytes) => {
      if (scratch.byteLength < maxBytes) scratch = new ArrayBuffer(maxBytes);
      const { done, value } = await reader.read(new Uint8Array(scratch));
      if (done) return undefined;
      // A buffer that is nearly full is handed on. From any other, the bytes are copied out.
      const isFull = value.length > 0.75 * value.buffer.byteLength;
      scratch = isFull ? new ArrayBuffer(0) : value.buffer;
      return isFull ? value : value.slice();
    };
  } catch {
    // A host Worker may pass on a request whose body is an ordinary JavaScript stream.
    const reader = body.getReader();
    let rest: Uint8Array | undefined;
    return async (maxBytes) => {
      if (!rest?.length) rest = (await reader.read()).value;
      // A copy, since a call to a Durable Object would send the whole buffer behind a view.
      const piece = rest && new Uint8Array(rest.subarray(0, maxBytes));
      rest = rest?.subarray(maxBytes);
      return piece;
    };
  }
}
