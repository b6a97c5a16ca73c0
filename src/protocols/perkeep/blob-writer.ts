import { digesting } from "../../bytes/digest.ts";
import { Lookahead } from "../../bytes/lookahead.ts";
import type { Bytes } from "../../bytes/stream.ts";
import { GatewayError } from "../../common/errors.ts";
import { logEvent } from "../../common/log.ts";
import { MiB } from "../../common/units.ts";
import { storeWholeFile } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";
import { type FileName, headFile, locate } from "../../storage/buckets.ts";
import { isRateLimited } from "../../storage/errors.ts";
import { type Access, MAX_UPLOAD_BYTES } from "./auth.ts";
import { blobName, type Ref } from "./ref.ts";

const MAX_SMALL_BYTES = 1 * MiB;
const PARALLEL_PUTS = 5;
/** What a request may call, and what one blob may take of that. */
const CALLS = { request: 1000, small: 2, large: 25 };

/** Stores one request's blobs. Each is checked against its ref before any of it can be read. */
export class BlobWriter {
  readonly #call: Call;
  readonly #access: Access;
  readonly #sizes = new Map<string, number>();
  readonly #pending = new Set<Promise<void>>();
  #failure: unknown;
  #calls = 0;

  constructor(call: Call, access: Access) {
    this.#call = call;
    this.#access = access;
  }

  /** Resolves once the bytes are read. A small blob's write goes on until `flush`. */
  async add(ref: Ref, source: Bytes, length?: number): Promise<void> {
    const body = new Lookahead(verified(ref, source));
    await body.fillPast(MAX_SMALL_BYTES);
    if (body.failure) throw body.failure;
    const name = blobName(this.#access.bucket, ref);
    if (!body.ended) {
      await this.#reserve(CALLS.large, 0);
      this.#sizes.set(ref.text, await this.#storeLarge(name, body, length));
    } else if (!this.#sizes.has(ref.text)) {
      await this.#reserve(CALLS.small, PARALLEL_PUTS - 1);
      this.#sizes.set(ref.text, body.buffered);
      const put = this.#storeSmall(name, body.take(body.buffered))
        .catch((error) => {
          this.#failure ??= error;
        })
        .finally(() => this.#pending.delete(put));
      this.#pending.add(put);
    }
  }

  /** Waits for every write, and lists the blobs. */
  async flush(): Promise<{ blobRef: string; size: number }[]> {
    await Promise.all(this.#pending);
    if (this.#failure) throw this.#failure;
    return [...this.#sizes].map(([blobRef, size]) => ({ blobRef, size }));
  }

  async #reserve(calls: number, maxPending: number): Promise<void> {
    while (this.#pending.size > maxPending) await Promise.race(this.#pending);
    if (this.#failure) throw this.#failure;
    if (this.#calls + calls > CALLS.request) {
      throw new GatewayError(
        "malformed",
        "The request holds too many blobs. Send the rest in another.",
      );
    }
    this.#calls += calls;
  }

  /** A blob never changes, so its writers need not take turns. */
  async #storeSmall(name: FileName, bytes: Uint8Array): Promise<void> {
    const { env, requestId } = this.#call;
    const { r2, path } = locate(env, name);
    try {
      const stored = await r2.put(path, bytes, { onlyIf: { etagDoesNotMatch: "*" } });
      this.#calls--;
      if (stored) {
        logEvent("finished", {
          requestId,
          protocol: "perkeep",
          owner: this.#access.key.id,
          ...name,
          size: bytes.length,
        });
      }
    } catch (error) {
      // Another request has just written it.
      if (!isRateLimited(error) || !(await r2.head(path))) throw error;
    }
  }

  async #storeLarge(name: FileName, body: Lookahead, length: number | undefined): Promise<number> {
    const existing = await headFile(this.#call.env, name);
    if (existing) {
      // Wrong bytes are refused even so.
      for await (const _ of body.rest());
      return existing.size;
    }
    const { size } = await storeWholeFile(this.#call, {
      protocol: "perkeep",
      owner: this.#access.key.id,
      bucket: name.bucket,
      bytes: body.rest(),
      length,
      maxBytes: MAX_UPLOAD_BYTES,
      describe: () => ({ destination: { ...name, http: {}, ifExists: "replace" } }),
    });
    return size;
  }
}

function verified({ text, algorithm, hex }: Ref, bytes: Bytes): Bytes {
  if (!algorithm)
    throw new GatewayError("malformed", `${text} is not a sha1, sha224 or sha256 ref.`);
  return digesting(bytes, algorithm, (digest) => {
    if (digest.toString("hex") !== hex) {
      throw new GatewayError("malformed", `The bytes do not match ${text}.`);
    }
  });
}
