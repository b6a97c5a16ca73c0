// Streams one slice of a chunk into R2: to its segment, its part, or both at once.

import { type Bytes, zeros } from "../../bytes/stream.ts";
import { hashLeaves } from "../../bytes/tree-hash.ts";
import type { Env } from "../../config/env.ts";
import { isMultipartGone } from "../../storage/errors.ts";
import { resumeMultipart } from "../../storage/multipart.ts";
import { StreamingWrite } from "../../storage/streaming-write.ts";
import type { StoredSlice } from "../calls/session.ts";
import type { DirectCell, WritePlan } from "../types.ts";

export class SliceWriter {
  /** Set if R2 said that the plan's multipart upload no longer exists. */
  isMultipartGone = false;
  /** Set if the cell's part was begun and not stored, which may have destroyed an earlier one. */
  failedCell: DirectCell | undefined;
  readonly #plan: WritePlan;
  readonly #slice: StoredSlice;
  readonly #cell: DirectCell | undefined;
  readonly #segment: StreamingWrite<unknown> | undefined;
  #part: StreamingWrite<R2UploadedPart> | undefined;

  constructor(env: Env, plan: WritePlan, offset: number, length: number, cell?: DirectCell) {
    const { multipart } = plan;
    const segment = plan.segmentPrefix + offset;
    this.#plan = plan;
    this.#cell = cell;
    this.failedCell = cell;
    this.#slice = { segment, offset, length, isStaged: !(cell && plan.isWriteOnce) };
    if (this.#slice.isStaged) {
      this.#segment = new StreamingWrite(length, (body) => env.STAGING.put(segment, body));
    }
    if (cell && multipart) {
      const upload = resumeMultipart(env, multipart);
      this.#part = new StreamingWrite(length, (body) => upload.uploadPart(cell.part, body));
    }
  }

  /** If `source` ends early, `keepsShort` is asked whether to keep what came. */
  async write(source: Bytes, keepsShort: () => boolean): Promise<StoredSlice | undefined> {
    const { bytes, leaves } = hashLeaves(source, this.#cell && this.#plan.leafSize);
    try {
      let length = 0;
      for await (const piece of bytes) {
        const toPart = this.#part?.write(piece).catch((error) => this.#losePart(error));
        await Promise.all([this.#segment?.write(piece), toPart]);
        length += piece.length;
      }
      if (length === this.#slice.length) return await this.#close(leaves());
      if (this.#segment && keepsShort()) return await this.#closeShort(this.#segment, length);
      await this.#abort();
      return undefined;
    } catch (error) {
      await this.#abort();
      throw error;
    }
  }

  async #close(leaves: string): Promise<StoredSlice> {
    const closingPart = this.#part?.close().catch((error) => this.#losePart(error));
    const [, uploaded] = await Promise.all([this.#segment?.close(), closingPart]);
    if (!this.#cell || !uploaded) return this.#slice;
    this.failedCell = undefined;
    const { cell, part } = this.#cell;
    return { ...this.#slice, packed: { cell, part, etag: uploaded.etag, leaves } };
  }

  /** R2 keeps nothing of a write that falls short. So it is padded, and the padding is never read. */
  async #closeShort(segment: StreamingWrite<unknown>, length: number): Promise<StoredSlice> {
    await this.#part?.abort();
    for (const padding of zeros(this.#slice.length - length)) await segment.write(padding);
    await segment.close();
    return { ...this.#slice, length };
  }

  async #abort(): Promise<void> {
    await Promise.all([this.#segment?.abort(), this.#part?.abort()]);
  }

  /** With a staged copy, a failed part only costs a repack. Without one, the slice fails. */
  #losePart(error: unknown): undefined {
    this.#part = undefined;
    this.isMultipartGone ||= isMultipartGone(error);
    if (!this.#segment) throw error;
  }
}
