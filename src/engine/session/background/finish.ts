// The finish, one bounded step at a time. A step that fails or is cut off can simply be run again.

import { treeHash } from "../../../bytes/tree-hash.ts";
import { type GatewayError, hasReason } from "../../../common/errors.ts";
import { locate } from "../../../storage/buckets.ts";
import { newStamp, writeOptions } from "../../../storage/metadata.ts";
import { resumeMultipart } from "../../../storage/multipart.ts";
import { streamInto } from "../../../storage/streaming-write.ts";
import { finalLayout } from "../../rules/layout.ts";
import { freeKey } from "../../shared/free-key.ts";
import { publish } from "../../shared/publish.ts";
import { requireOwnerMayWrite } from "../authorize.ts";
import type { SessionContext } from "../context.ts";
import type { Finishing, Multipart, OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { dropMultipart, end, logUpload } from "../transactions/lifecycle.ts";
import { refuseFinish } from "../transactions/start-finish.ts";
import { currentMultipart, withMultipart } from "./multipart.ts";
import { CELLS_PER_STEP, type Cell, Packer } from "./packer.ts";

interface Published {
  object: R2Object;
  leaves: string[];
  multipartId?: string;
}

export async function advanceFinish(
  context: SessionContext,
  upload: OpenUpload,
  finishing: Finishing,
): Promise<void> {
  requireOwnerMayWrite(context.env, upload.spec);
  const packer = new Packer(context, upload);
  const layout = finalLayout(context.store.fileBlocks);
  const { size, cellSize } = finishing;
  const cells = Array.from({ length: Math.ceil(size / cellSize) || 1 }, (_, index) => ({
    index,
    layout,
    start: index * cellSize,
    end: Math.min(size, (index + 1) * cellSize),
  }));
  const [first] = cells as [Cell];
  const isOnePut =
    cells.length === 1 &&
    !finishing.mustBeMultipart &&
    !(currentMultipart(upload) && packer.packed(first));
  try {
    const published = isOnePut
      ? await putWhole(context, packer, finishing, first)
      : await withMultipart(context, (multipart) =>
          completeParts(context, multipart, packer, finishing, cells),
        );
    if (!published) return;
    recordPublished(context.store, finishing, published);
    // A listing right after the finish must not show the upload. Clean-up covers a failure.
    const { marker } = upload.spec;
    if (marker) await context.env.STAGING.delete(marker.key).catch(() => {});
  } catch (error) {
    if (!hasReason(error, "exists")) throw error;
    await resolveConflict(context, finishing, error);
  }
}

async function putWhole(
  { env }: SessionContext,
  packer: Packer,
  finishing: Finishing,
  file: Cell,
): Promise<Published | undefined> {
  const ranges = await packer.gather(file);
  if (!ranges) return undefined;
  const { destination, etag } = finishing;
  const { r2, path } = locate(env, destination);
  const stamp = newStamp(destination.lineage);
  const { bytes, leaves } = packer.read(ranges);
  const options = writeOptions(destination, stamp, etag);
  const object = await publish(env, destination, stamp, () =>
    streamInto(bytes, finishing.size, (stream) => r2.put(path, stream, options)),
  );
  return { object, leaves: [leaves()] };
}

async function completeParts(
  { env, store }: SessionContext,
  multipart: Multipart,
  packer: Packer,
  finishing: Finishing,
  cells: Cell[],
): Promise<Published | undefined> {
  const isCurrent = (): boolean => store.upload?.finishing?.id === finishing.id;
  if (!isCurrent()) return undefined;
  // Looking at every cell in every step would make a long finish quadratic.
  const waiting: Cell[] = [];
  for (const cell of cells.slice(finishing.nextCell)) {
    if (!packer.packed(cell) && waiting.push(cell) === CELLS_PER_STEP) break;
  }
  await packer.pack(multipart, waiting);
  if (!isCurrent()) return undefined;
  const left = waiting.find((cell) => !packer.packed(cell)) ?? waiting[CELLS_PER_STEP - 1];
  const packed = left ? [] : cells.flatMap((cell) => packer.packed(cell) ?? []);
  if (packed.length < cells.length) {
    store.update((upload) => {
      upload.finishing = { ...finishing, nextCell: left?.index ?? 0 };
    });
    return undefined;
  }

  const parts = packed.map(({ part, etag }) => ({ partNumber: part, etag }));
  const object = await publish(env, finishing.destination, multipart.stamp, () =>
    resumeMultipart(env, multipart).complete(parts),
  );
  // A draft that was completed without our knowing has this stamp too, and fewer parts.
  if (object.size !== finishing.size) {
    store.update((upload) => dropMultipart(store, upload));
    return undefined;
  }
  return { object, leaves: packed.map((cell) => cell.leaves), multipartId: multipart.id };
}

function recordPublished(
  store: Store,
  finishing: Finishing,
  { object, leaves, multipartId }: Published,
): void {
  const { bucket, key } = finishing.destination;
  store.update((upload) => {
    if (multipartId && upload.multipart?.id === multipartId) {
      upload.multipart = undefined;
      store.cells.forgetRebuildable();
    }
    if (finishing.isDraft) {
      if (upload.draft) upload.draft.key = key;
      if (upload.finishing?.id === finishing.id) upload.finishing = undefined;
      return logUpload("drafted", upload, { key, size: object.size });
    }
    const receipt = {
      bucket,
      key,
      size: object.size,
      // In production, what `complete()` returns has no metadata to read this from.
      etag: finishing.etag ?? object.etag,
      treeHash: upload.spec.leafSize ? treeHash(leaves) : undefined,
      startedAt: upload.startedAt,
    };
    end(store, upload, "finished", { request: finishing.request, receipt });
  });
}

/** Moves on to a free key if the upload allows that. Otherwise it reopens, with nothing lost. */
async function resolveConflict(
  { env, store }: SessionContext,
  finishing: Finishing,
  conflict: GatewayError,
): Promise<void> {
  const { destination } = finishing;
  const original = { ...destination, key: destination.originalKey ?? destination.key };
  const key = destination.ifExists === "rename" ? await freeKey(env, original) : undefined;
  store.update((upload) => {
    if (upload.finishing?.id !== finishing.id) return;
    if (key && key !== destination.key) {
      upload.finishing.destination.key = key;
      if (upload.draft) upload.draft.key = key;
    } else refuseFinish(upload, finishing, conflict);
  });
}
