import type { Bytes } from "../bytes/stream.ts";

/** One R2 write of a known length, fed piece by piece. R2 stores nothing until it has them all. */
export class StreamingWrite<T> {
  readonly #writer: WritableStreamDefaultWriter;
  readonly #stored: Promise<T>;
  #failure: unknown;
  #interrupt: ((error: unknown) => void) | undefined;

  constructor(length: number, store: (stream: ReadableStream) => Promise<T>) {
    const { readable, writable } = new FixedLengthStream(length);
    this.#writer = writable.getWriter();
    this.#writer.closed.catch(() => {});
    this.#stored = store(readable);
    // An R2 call that fails stops reading, which would leave a pending write hanging.
    this.#stored.catch((error) => {
      this.#failure = error;
      this.#interrupt?.(error);
    });
  }

  write(piece: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      this.#interrupt = reject;
      // R2's own error says more than the broken pipe does.
      this.#writer
        .write(piece)
        .then(resolve, (error) => this.#stored.then(() => reject(error), reject));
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
}

/** Streams `length` bytes into one R2 call. */
export async function streamInto<T>(
  source: Bytes,
  length: number,
  store: (stream: ReadableStream) => Promise<T>,
): Promise<T> {
  const sink = new StreamingWrite(length, store);
  try {
    for await (const piece of source) await sink.write(piece);
  } catch (error) {
    await sink.abort();
    throw error;
  }
  return sink.close();
}
