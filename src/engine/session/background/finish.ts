// The finish, one bounded step at a time. A step that fails or is cut off can simply be run again.

import { fingerprint } from "../../../bytes/digest.ts";
import { formatHash } from "../../../bytes/file-hash.ts";
import { collect } from "../../../bytes/lookahead.ts";
import { treeHash } from "../../../bytes/tree-hash.ts";
import { GatewayError, hasReason } from "../../../common/errors.ts";
import { SECOND_MS } from "../../../common/units.ts";
import { locate } from "../../../storage/buckets.ts";
import { newStamp, writeOptions } from "../../../storage/metadata.ts";
import { resumeMultipart } from "../../../storage/multipart.ts";
import { streamInto } from "../../../storage/streaming-write.ts";
import { finalLayout } from "../../rules/layout.ts";
import { announcementOf } from "../../shared/announcement.ts";
import { checkHead, HEAD_BYTES } from "../../shared/file-type.ts";
import { freeKey } from "../../shared/free-key.ts";
import { IF_FREE, type Published, publish, type Writes } from "../../shared/publish.ts";
import type { UploadIdentity } from "../../types.ts";
import { requireOwnerMayWrite } from "../authorize.ts";
import type { SessionContext } from "../context.ts";
import type { Finishing, Multipart, OpenUpload } from "../state/records.ts";
import {
  type FinishedFile,
  recordPublished,
  refuseFinish,
  renameFinish,
} from "../transactions/end-finish.ts";
import { dropMultipart } from "../transactions/lifecycle.ts";
import { putMarker } from "./marker.ts";
import { currentMultipart, withMultipart } from "./multipart.ts";
import { CELLS_PER_STEP, type Cell, Packer } from "./packer.ts";

/** One step of one finish. */
export class FinishStep {
  readonly #context: SessionContext;
  readonly #upload: OpenUpload;
  readonly #finishing: Finishing;
  readonly #packer: Packer;
  #unlisting: Promise<void> | undefined;

  constructor(context: SessionContext, upload: OpenUpload, finishing: Finishing) {
    this.#context = context;
    this.#upload = upload;
    this.#finishing = finishing;
    this.#packer = new Packer(context, upload);
  }

  async run(): Promise<void> {
    const { env, store } = this.#context;
    const { spec } = this.#upload;
    requireOwnerMayWrite(env, spec);
    try {
      const file = (await this.#checkType()) && (await this.#writeFile());
      if (!file) return;
      store.update((upload) => recordPublished(store, upload, this.#finishing, file));
      await this.#unlist();
    } catch (error) {
      await this.#relist();
      if (!hasReason(error, "exists")) throw error;
      await this.#resolveConflict(error);
    }
  }

  /** Judges the file's first bytes, if its token limits types. False if another step is needed. */
  async #checkType(): Promise<boolean> {
    const types = this.#upload.spec.details?.types;
    const { size, destination, nextCell } = this.#finishing;
    if (!types || nextCell > 0) return true;
    const layout = finalLayout(this.#context.store.fileBlocks);
    const ranges = await this.#packer.gather({ layout, start: 0, end: Math.min(size, HEAD_BYTES) });
    if (!ranges) return false;
    const head = await collect(this.#packer.read(ranges).bytes);
    await checkHead({ types, declared: destination.http.contentType }, head, size <= HEAD_BYTES);
    return true;
  }

  /** Gives nothing if another step is needed. */
  #writeFile(): Promise<FinishedFile | undefined> {
    const cells = this.#cells();
    const [first] = cells as [Cell];
    const isPacked = currentMultipart(this.#upload) && this.#packer.packed(first);
    if (cells.length === 1 && !this.#finishing.mustBeMultipart && !isPacked) {
      return this.#putWhole(first);
    }
    return withMultipart(this.#context, (multipart) => this.#completeParts(multipart, cells));
  }

  #cells(): Cell[] {
    const { size, cellSize } = this.#finishing;
    const layout = finalLayout(this.#context.store.fileBlocks);
    return Array.from({ length: Math.ceil(size / cellSize) || 1 }, (_, index) => ({
      index,
      layout,
      start: index * cellSize,
      end: Math.min(size, (index + 1) * cellSize),
    }));
  }

  async #putWhole(cell: Cell): Promise<FinishedFile | undefined> {
    const ranges = await this.#packer.gather(cell);
    if (!ranges) return undefined;
    const { destination, etag, size, isDraft } = this.#finishing;
    const { r2, path } = locate(this.#context.env, destination);
    const stamp = newStamp(destination.lineage);
    const options = writeOptions(destination, { stamp, etag, isDraft });
    let leaves = (): string => "";
    const put = <T>(store: (stream: ReadableStream) => Promise<T>): Promise<T> => {
      const source = this.#packer.read(ranges);
      leaves = source.leaves;
      return streamInto(source.bytes, size, store);
    };
    // A token's callback includes the hash and is stored with the lock, so the hash comes first.
    const known = this.#upload.spec.details?.callback ? [await this.#packer.hash(ranges)] : [];
    const published = await this.#publish(stamp, known, {
      write: () => put((stream) => r2.put(path, stream, options)),
      writeIfFree: () => put((stream) => r2.put(path, stream, { ...options, ...IF_FREE })),
    });
    return { ...published, leaves: [leaves()] };
  }

  async #completeParts(multipart: Multipart, cells: Cell[]): Promise<FinishedFile | undefined> {
    const { env, store } = this.#context;
    if (!(await this.#packNext(multipart, cells))) return undefined;
    const packed = cells.flatMap((cell) => this.#packer.packed(cell) ?? []);
    if (packed.length < cells.length) {
      // A cell that was packed has lost its part since.
      this.#resumeFrom(0);
      return undefined;
    }
    const parts = packed.map(({ part, etag }) => ({ partNumber: part, etag }));
    const leaves = packed.map((cell) => cell.leaves);
    const published = await this.#publish(multipart.stamp, leaves, {
      write: () => {
        // Side by side, to save a round trip.
        void this.#unlist();
        return resumeMultipart(env, multipart).complete(parts);
      },
    });
    // A draft that was completed without our knowing has this stamp too, and fewer parts.
    if (published.size !== this.#finishing.size) {
      store.update((upload) => dropMultipart(store, upload));
      return undefined;
    }
    return { ...published, leaves, multipartId: published.existingFile ? undefined : multipart.id };
  }

  /** Packs the next cells that have no part yet, and tells whether those were the last. */
  async #packNext(multipart: Multipart, cells: Cell[]): Promise<boolean> {
    if (!this.#isCurrent()) return false;
    // Looking at every cell in every step would make a long finish quadratic.
    const waiting: Cell[] = [];
    for (const cell of cells.slice(this.#finishing.nextCell)) {
      if (!this.#packer.packed(cell)) waiting.push(cell);
      if (waiting.length === CELLS_PER_STEP) break;
    }
    await this.#packer.pack(multipart, waiting);
    if (!this.#isCurrent()) return false;
    const unpacked = waiting.find((cell) => !this.#packer.packed(cell));
    const next = unpacked ?? waiting[CELLS_PER_STEP - 1];
    if (next) this.#resumeFrom(next.index);
    return !next;
  }

  #publish(stamp: string, leaves: string[], writes: Writes): Promise<Published> {
    const { env } = this.#context;
    const { id, requestId, startedAt } = this.#upload;
    const { destination, size, isDraft, etag } = this.#finishing;
    const file = { destination, size, isDraft, startedAt };
    const announcement = announcementOf(env, this.#identity(), file, formatHash(treeHash(leaves)));
    const confirm = (): void => {
      if (!this.#isCurrent()) throw new GatewayError("changed", "The finish was called off.");
    };
    return publish(
      { ...this.#context, requestId },
      { ...file, writer: id, stamp, etag, announcement, confirm, ...writes },
    );
  }

  /** The upload, with the id that this file's event goes by. */
  #identity(): UploadIdentity {
    const { spec, id } = this.#upload;
    const { id: finishId, destination, isDraft } = this.#finishing;
    // A draft that is written again under another key is another file.
    const suffix = isDraft ? `-draft-${fingerprint([finishId, destination.key]).slice(0, 8)}` : "";
    const details = spec.details && { ...spec.details, id: (spec.details.id || id) + suffix };
    return { ...spec, details };
  }

  /** Moves on to a free key if the upload allows that. Otherwise it reopens, with nothing lost. */
  async #resolveConflict(conflict: GatewayError): Promise<void> {
    const { env, store } = this.#context;
    const { destination } = this.#finishing;
    const original = { ...destination, key: destination.originalKey ?? destination.key };
    const key = destination.ifExists === "rename" ? await freeKey(env, original) : undefined;
    if (!this.#isCurrent()) return;
    store.update((upload) => {
      if (key) renameFinish(upload, key);
      else refuseFinish(upload, this.#finishing, conflict);
    });
  }

  /** A listing right after the finish must not show the upload. Clean-up covers a failure. */
  async #unlist(): Promise<void> {
    const { marker } = this.#upload.spec;
    if (marker) this.#unlisting ??= this.#context.env.STAGING.delete(marker.key).catch(() => {});
    await this.#unlisting;
  }

  async #relist(): Promise<void> {
    const { marker } = this.#upload.spec;
    if (!marker || !this.#unlisting) return;
    await this.#unlisting;
    // R2 allows a key one write a second, and may count the deletion as one.
    await scheduler.wait(SECOND_MS);
    await putMarker(this.#context.env, marker).catch(() => {});
  }

  #resumeFrom(nextCell: number): void {
    this.#context.store.update((upload) => {
      upload.finishing = { ...this.#finishing, nextCell };
    });
  }

  /** A chunk calls a draft off, and the upload may have been cancelled. */
  #isCurrent(): boolean {
    return this.#context.store.upload?.finishing?.id === this.#finishing.id;
  }
}
