// A small chunk comes with its bytes, and is admitted and committed in one transaction.

import type { SmallChunk } from "../../calls/session.ts";
import type { Written } from "../../types.ts";
import { bufferFull, isBufferFull } from "../state/buffer.ts";
import { type OpenUpload, statusOf } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { grantLease } from "./admit.ts";
import { applyCommit } from "./commit.ts";

/** A repeat comes within seconds, and anything much later loses to the chunks in between. */
const REMEMBERED_CHUNKS = 16;

export function writeSmallChunk(
  store: Store,
  upload: OpenUpload,
  chunk: SmallChunk,
  startedAt: number,
): Written {
  const { id, intent, digest } = chunk;
  const { lease, skip } = grantLease(
    store,
    upload,
    { ...intent, length: chunk.bytes.length },
    startedAt,
  );
  if (isBufferFull(upload)) throw bufferFull();
  const bytes = chunk.bytes.subarray(skip);
  const slices = bytes.length > 0 ? [{ offset: lease.end, length: bytes.length, bytes }] : [];
  applyCommit(store, upload, lease, { kind: "last", slices, digest, failedCells: [] });
  const outcome = { end: lease.end, link: lease.outcome?.link };
  upload.recentChunks = [...upload.recentChunks.slice(1 - REMEMBERED_CHUNKS), { id, ...outcome }];
  return { ...statusOf(upload), ...outcome };
}

/** What became of this chunk, if it was written before and its answer was lost. */
export function earlierOutcome({ upload, ended }: Store, id: string): Written | undefined {
  const recent = upload?.recentChunks ?? (ended?.how === "finished" ? ended.recentChunks : []);
  const earlier = recent?.find((chunk) => chunk.id === id);
  const status = upload ? statusOf(upload) : ended?.status;
  return earlier && status && { ...status, end: earlier.end, link: earlier.link };
}
