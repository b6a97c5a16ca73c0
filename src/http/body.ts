import { fromDocument } from "../bytes/encoding.ts";
import { collect } from "../bytes/lookahead.ts";
import { atMost, type Bytes, PIECE_BYTES } from "../bytes/stream.ts";
import { GatewayError } from "../common/errors.ts";
import { SECOND_MS } from "../common/units.ts";
import { countHeader } from "./numbers.ts";
import type { Call } from "./protocol.ts";

const DISCARD_MS = 2 * SECOND_MS;
const DISCARD_IDLE_MS = 200;

type Read = () => Promise<Uint8Array | undefined>;
const readers = new WeakMap<ReadableStream, Read>();

/** The body's length, unless it comes with `Transfer-Encoding: chunked`. */
export function bodyLength(request: Request): number | undefined {
  return request.body ? countHeader(request, "Content-Length") : 0;
}

/**
 * Streams the body. It fails, after the bytes that did arrive, if the client stalls or hangs up.
 */
export function readBody({ request, settings }: Pick<Call, "request" | "settings">): Bytes {
  return readUntilIdle(request.body, settings.idleTimeoutMs);
}

/** Streams a body of at most `limit` bytes. `what` names it in errors. */
export function readLimitedBody(call: Call, limit: number, what: string): Bytes {
  const excess = (): GatewayError =>
    new GatewayError("too-large", `${what} is limited to ${limit} bytes.`);
  if ((bodyLength(call.request) ?? 0) > limit) throw excess();
  return atMost(readBody(call), limit, excess);
}

export async function readText(call: Call, limit: number, what: string): Promise<string> {
  const text = fromDocument(await collect(readLimitedBody(call, limit, what)));
  if (text === undefined) throw new GatewayError("malformed", `${what} is not UTF-8.`);
  return text;
}

/**
 * Discards for a moment what a refused client is still sending. Many read no reply until they
 * have sent all, and would see only a reset connection.
 */
export async function discardBody({ body, headers }: Request): Promise<void> {
  const deadline = Date.now() + DISCARD_MS;
  try {
    // A read would invite a body that the client has so far held back.
    if (headers.has("Expect") && !body?.locked) return await body?.cancel();
    for await (const _ of readUntilIdle(body, DISCARD_IDLE_MS)) if (Date.now() > deadline) return;
  } catch {
    // It has stopped sending, which is just as good.
  }
}

async function* readUntilIdle(body: ReadableStream | null, idleMs: number): Bytes {
  if (!body) return;
  const read = readers.get(body) ?? openReader(body);
  readers.set(body, read);
  for (;;) {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const piece = await new Promise<Uint8Array | undefined>((resolve, reject) => {
      timer = setTimeout(() => {
        reject(
          new GatewayError("body-idle", `The body was idle for ${idleMs / SECOND_MS} seconds.`),
        );
      }, idleMs);
      read().then(resolve, () => {
        reject(new GatewayError("body-cut", "The connection broke before the body ended."));
      });
    }).finally(() => clearTimeout(timer));
    if (!piece) return;
    yield piece;
  }
}

/** A BYOB reader takes all that has arrived at once, where the default one takes 4 KiB. */
function openReader(body: ReadableStream): Read {
  try {
    const reader = body.getReader({ mode: "byob" });
    let scratch = new ArrayBuffer(PIECE_BYTES);
    return async () => {
      const { done, value } = await reader.read(new Uint8Array(scratch));
      if (done) return undefined;
      scratch = value.buffer;
      return value.slice();
    };
  } catch {
    // A host Worker may pass on a request whose body is an ordinary JavaScript stream.
    const reader = body.getReader();
    return async () => (await reader.read()).value;
  }
}
