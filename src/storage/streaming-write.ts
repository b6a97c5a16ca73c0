import type { Bytes } from "../bytes/stream.ts";

/** One R2 write of a known length, fed piece by piece. R2 stores nothing until it has them all. */
export class StreamingWrite<T> {
  readonly #writer: WritableStreamDefaultWriter;
  readonly #stored: Promise<T>;
  #outcome: { error?: unknown } | undefined;
  #interrupt: (() => void) | undefined;

  constructor(length: number, store: (stream: ReadableStream) => Promise<T>) {
    const { readable, writable } = new FixedLengthStream(length);
    this.#writer = writable.getWriter();
    this.#writer.closed.catch(() => {});
    this.#stored = store(readable);
    // An R2 call that fails or is declined stops reading, which would leave a write hanging.
    this.#stored.then(
      () => this.#end({}),
      (error) => this.#end({ error }),
    );
  }

  /** Whether R2 has answered. Before the last byte, that means it has declined the write. */
  get isOver(): boolean {
    return this.#outcome !== undefined;
  }

  write(piece: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#interrupt = (): void =>
        this.#outcome?.error ? reject(this.#outcome.error) : resolve();
      if (this.#outcome) return this.#interrupt();
      // If the pipe breaks, R2's own answer follows, and says more.
      this.#writer.write(piece).then(resolve, () => {});
    });
  }

  close(): Promise<T> {
    this.#writer.close().catch(() => {});
    return this.#stored;
  }

  /** Resolves once R2 has let go of the write. */
  async abort(): Promise<void> {
    this.#writer.abort(new Error("The write was abandoned.")).catch(() => {});
    await this.#stored.catch(() => {});
  }

  #end(outcome: { error?: unknown }): void {
    this.#outcome = outcome;
    this.#interrupt?.();
  }
}

/** Streams `length` bytes into one R2 call. */
export async function streamInto<T>(
  source: Bytes,
  length: number,
  store: (stream: ReadableStream) => Promise<T>,
): Promise<T> {
  const sink = new StreamingWrite(length, store);
  try {
    for await (const piece of source) {
      await sink.write(piece);
      if (sink.isOver) break;
    }
  } catch (error) {
    await sink.abort();
    throw error;
  }
  return sink.close();
}
