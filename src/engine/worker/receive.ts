// The Worker's half of a chunk: streaming its body into segments and parts.

import { Lookahead } from "../../bytes/lookahead.ts";
import { atMost, type Bytes, exactly, zeros } from "../../bytes/stream.ts";
import { hashLeaves } from "../../bytes/tree-hash.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import { GiB, MiB } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import { isMultipartGone } from "../../storage/errors.ts";
import { resumeMultipart } from "../../storage/multipart.ts";
import { StreamingWrite } from "../../storage/streaming-write.ts";
import type { DirectCell, Report, Slice, WritePlan } from "../calls/session.ts";
import type { ChunkIntent, Written } from "../types.ts";

/** A body that ends or breaks within this much is stored as it is, in one plain `put`. */
const LOOKAHEAD_BYTES = 1 * MiB;

export interface Chunk extends ChunkIntent {
  bytes: Bytes;
  /** Names the chunk's content. It is asked for once the bytes have ended. */
  digest?: () => string;
}

/** Stores an admitted chunk and commits it through `send`. */
export class Receiver {
  readonly #env: Env;
  readonly #plan: WritePlan;
  readonly #chunk: Chunk;
  readonly #send: (report: Report) => Promise<Written | undefined>;
  readonly #body: Lookahead;
  readonly #slices: Slice[] = [];
  readonly #failedCells: DirectCell[] = [];
  #isMultipartGone = false;
  #offset: number;

  constructor(
    env: Env,
    plan: WritePlan,
    chunk: Chunk,
    send: (report: Report) => Promise<Written | undefined>,
  ) {
    this.#env = env;
    this.#plan = plan;
    this.#chunk = chunk;
    this.#send = send;
    this.#offset = plan.offset;
    const { bytes, reason, message } = plan.sizeLimit;
    const bounded = atMost(chunk.bytes, bytes, () => new GatewayError(reason, message));
    this.#body = new Lookahead(
      chunk.length === undefined ? bounded : exactly(bounded, chunk.length),
    );
  }

  async receive(): Promise<Written> {
    let digest = "";
    try {
      await this.#storeSlices();
      if (!this.#body.failure) digest = this.#chunk.digest?.() ?? "";
      else if (this.#hasNothingToKeep() || this.#offset === this.#plan.offset)
        throw this.#body.failure;
    } catch (error) {
      await this.#report("failed").catch((refusal) => {
        // Being taken over, or outliving the upload, is often why the storing failed.
        if (hasReason(refusal, "closed", "lost", "no-such-upload")) throw refusal;
      });
      throw error;
    }
    const written = await this.#report(this.#body.failure ? "cut" : "whole", digest);
    if (this.#body.failure) throw this.#body.failure;
    return written as Written;
  }

  async #storeSlices(): Promise<void> {
    const body = this.#body;
    for (;;) {
      await body.fillPast(LOOKAHEAD_BYTES);
      if (body.buffered === 0 || this.#hasNothingToKeep()) return;
      if (this.#chunk.keepIfCut && this.#slices.length > 0) await this.#report("partial");
      const slice = await this.#storeSlice();
      if (!slice) return;
      this.#slices.push(slice);
      this.#offset += slice.length;
    }
  }

  /** Whether the body has failed in a way that leaves nothing worth keeping. */
  #hasNothingToKeep(): boolean {
    const { failure } = this.#body;
    return (
      Boolean(failure) && !(this.#chunk.keepIfCut && hasReason(failure, "body-cut", "body-idle"))
    );
  }

  async #storeSlice(): Promise<Slice | undefined> {
    const { multipart, cells, segmentPrefix, writeOnce } = this.#plan;
    const body = this.#body;
    const offset = this.#offset;
    const segment = segmentPrefix + offset;
    const next =
      multipart && !this.#isMultipartGone ? cells.find((cell) => cell.offset >= offset) : undefined;
    const cell = next?.offset === offset ? next : undefined;
    const planned =
      cell?.length ??
      Math.min(this.#segmentSize(), (next?.offset ?? Number.POSITIVE_INFINITY) - offset);

    if (body.ended && body.buffered <= planned && body.buffered !== cell?.length) {
      const bytes = body.take(planned);
      await this.#env.STAGING.put(segment, bytes);
      return { segment, offset, length: bytes.length, isStaged: true };
    }
    return this.#stream({ segment, offset, length: planned, isStaged: !(cell && writeOnce) }, cell);
  }

  /** Sized to bound both the number of R2 calls and the padding after an early end. */
  #segmentSize(): number {
    const { length, keepIfCut } = this.#chunk;
    const stored = this.#offset - this.#plan.offset;
    if (length === undefined) {
      return Math.min(
        Math.max(4 * MiB, Math.ceil(stored / 8)),
        this.#plan.sizeLimit.bytes - stored,
      );
    }
    return Math.min(
      length - stored,
      keepIfCut ? Math.max(8 * MiB, Math.ceil(length / 100)) : 1 * GiB,
    );
  }

  /** Writes one slice to its segment, its part, or both at once. */
  async #stream(slice: Slice, cell: DirectCell | undefined): Promise<Slice | undefined> {
    const { STAGING } = this.#env;
    const staged = slice.isStaged
      ? new StreamingWrite(slice.length, (body) => STAGING.put(slice.segment, body))
      : undefined;
    let part = cell && this.#openPart(cell);
    // With a staged copy, a failed part only costs a repack.
    const losePart = (error: unknown): undefined => {
      part = undefined;
      this.#isMultipartGone ||= isMultipartGone(error);
      if (!staged) throw error;
    };
    const { bytes, leaves } = hashLeaves(
      this.#body.next(slice.length),
      cell && this.#plan.leafSize,
    );
    let length = 0;
    let etag: string | undefined;
    try {
      for await (const piece of bytes) {
        await Promise.all([staged?.write(piece), part?.write(piece).catch(losePart)]);
        length += piece.length;
      }
      if (length < slice.length) {
        await part?.abort();
        part = undefined;
        if (!staged || this.#hasNothingToKeep()) return void (await staged?.abort());
        // R2 keeps nothing of a write that falls short. So it is padded, and the padding is
        // never read.
        for (const padding of zeros(slice.length - length)) await staged.write(padding);
      }
      const [, uploaded] = await Promise.all([staged?.close(), part?.close().catch(losePart)]);
      etag = uploaded?.etag;
    } catch (error) {
      await Promise.all([staged?.abort(), part?.abort()]);
      throw error;
    } finally {
      if (cell && !etag) this.#failedCells.push(cell);
    }
    const packed =
      cell && etag ? { cell: cell.cell, part: cell.part, etag, leaves: leaves() } : undefined;
    return { ...slice, length, packed };
  }

  #openPart({ part, length }: DirectCell): StreamingWrite<R2UploadedPart> | undefined {
    const { multipart } = this.#plan;
    return (
      multipart &&
      new StreamingWrite(length, (body) =>
        resumeMultipart(this.#env, multipart).uploadPart(part, body),
      )
    );
  }

  #report(kind: Report["kind"], digest = ""): Promise<Written | undefined> {
    const { uploadId, lease, multipart } = this.#plan;
    return this.#send({
      kind,
      uploadId,
      lease,
      digest,
      slices: this.#slices.splice(0),
      multipartId: multipart?.id,
      failedCells: this.#failedCells.splice(0),
      isMultipartGone: this.#isMultipartGone,
    });
  }
}
