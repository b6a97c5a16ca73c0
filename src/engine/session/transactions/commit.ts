// Commit: stored bytes become part of the upload.

import { GatewayError } from "../../../common/errors.ts";
import { HOLE } from "../../../storage/segments.ts";
import type { Commit, Slice } from "../../calls/session.ts";
import { lengthOf } from "../../rules/layout.ts";
import { tooLarge } from "../../rules/limits.ts";
import type { BlockRow } from "../../rules/ordering.ts";
import type { Written } from "../../types.ts";
import type { Lease } from "../state/leases.ts";
import { type OpenUpload, statusOf } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { forgetParts, recordSlice, updateGrid } from "./cells.ts";
import { cancelDraft, scheduleDraft } from "./drafts.ts";
import { keepAlive, requireUnexpired } from "./expiry.ts";
import { discardSegments, dropMultipart, requireOpen } from "./lifecycle.ts";
import { applyOrdering } from "./ordering.ts";
import { startFinishIfComplete } from "./start-finish.ts";

/** Commits what a request has stored. If it failed or is refused, that is thrown away. */
export function commitOrDiscard(store: Store, commit: Commit): Written | undefined {
  if (store.upload?.id !== commit.uploadId) return commitAfterEnd(store, commit);
  if (commit.isMultipartGone) store.update((upload) => noteMultipartGone(store, upload, commit));
  let written: Written | undefined;
  try {
    if (commit.kind !== "failed") written = store.update((upload) => accept(store, upload, commit));
    return written;
  } finally {
    if (!written) store.update((upload) => discard(store, upload, commit));
  }
}

function commitAfterEnd(store: Store, commit: Commit): Written {
  const { id, how, lastLease, status } = store.ended ?? {};
  // This very commit completed the file, and its answer was lost.
  if (status && how === "finished" && id === commit.uploadId && lastLease === commit.lease) {
    return { ...status, end: status.size, link: undefined };
  }
  if (!store.isBlank) for (const segment of stagedBy(commit)) store.cleanup.add("object", segment);
  if (store.upload) throw new GatewayError("no-such-upload", "The upload has expired.");
  throw store.whyNotOpen();
}

function noteMultipartGone(store: Store, upload: OpenUpload, { multipartId }: Commit): void {
  // During the finish, "gone" may mean "completed". The finish finds out which.
  if (multipartId === upload.multipart?.id && !upload.finishing) dropMultipart(store, upload);
}

function accept(store: Store, upload: OpenUpload, commit: Commit): Written {
  const lease = store.leases.get(commit.lease);
  if (lease.isReleased) {
    throw new GatewayError("unavailable", "The chunk was not kept. Send it again.");
  }
  if (!lease.outcome) {
    requireOpen(requireUnexpired(upload));
    apply(store, upload, lease, commit);
    store.leases.save(lease);
  }
  return { ...statusOf(upload), end: lease.end, link: lease.outcome?.link };
}

/** Releases the lease, so that a repeat of the commit cannot point to deleted segments. */
function discard(store: Store, upload: OpenUpload, commit: Commit): void {
  store.leases.save({ ...store.leases.get(commit.lease), isReleased: true });
  discardSegments(store, upload, stagedBy(commit));
  forgetParts(store, upload, commit, commit.slices);
}

function apply(store: Store, upload: OpenUpload, lease: Lease, commit: Commit): void {
  // A commit that is sent again, because its answer was lost, has nothing new.
  const slices = commit.slices.filter((slice) => slice.offset >= lease.end);
  const from = lease.end;
  lease.end += lengthOf(slices);

  const block = store.blocks.get(lease.block);
  const { link, dropsTail } = applyOrdering(store, block, lease, commit.digest);
  writeSlices(store, upload, block, slices, dropsTail ? from : undefined);
  if (upload.size > lease.maxBytes) throw tooLarge(lease.maxBytes);

  const { offset, capacity } = lease.position;
  updateGrid(store, upload, { block: block.number, offset, length: lease.end - offset, capacity });
  forgetParts(store, upload, commit);
  for (const slice of slices) recordSlice(store, upload, block.number, slice, commit.multipartId);
  keepAlive(upload);
  cancelDraft(upload);

  if (commit.kind === "partial") claimNextCell(upload, lease);
  else lease.outcome = { link };
  // The client takes a cut chunk for failed, and will send it again.
  if (commit.kind === "whole") endChunk(store, upload, lease);
}

/** Points the block at the slices, after cutting it short at `cutAt` if that is given. */
function writeSlices(
  store: Store,
  upload: OpenUpload,
  block: BlockRow,
  slices: Slice[],
  cutAt: number | undefined,
): void {
  const { blocks } = store;
  let size = cutAt ?? block.size;
  const covered = size < block.size ? blocks.cut(block.number, size) : [];
  for (const { segment, offset, length } of slices) {
    if (offset > size) {
      blocks.put(block.number, { segment: HOLE, start: 0, offset: size, length: offset - size });
    }
    covered.push(...blocks.put(block.number, { segment, start: 0, offset, length }));
    size = Math.max(size, offset + length);
  }
  upload.size += size - block.size;
  blocks.save({ ...block, size, modifiedAt: Date.now() });
  discardSegments(store, upload, covered);
}

/** The request goes on to its next cell as soon as a partial commit is answered. */
function claimNextCell(upload: OpenUpload, { end }: Lease): void {
  const { cellSize } = upload.grid;
  if (cellSize === 0) return;
  upload.attemptedCells = Math.max(upload.attemptedCells, Math.floor(end / cellSize) + 1);
}

function endChunk(store: Store, upload: OpenUpload, lease: Lease): void {
  upload.isInterrupted = false;
  upload.reportedSize = undefined;
  scheduleDraft(upload);
  startFinishIfComplete(store, upload);
  if (upload.finishing) upload.lastLease = lease.id;
}

function stagedBy({ slices }: Commit): string[] {
  return slices.filter((slice) => slice.isStaged).map((slice) => slice.segment);
}
