// Commit: stored bytes become part of the upload.

import { v4 as uuid } from "uuid";
import { GatewayError } from "../../../common/errors.ts";
import { HOLE } from "../../../storage/segments.ts";
import type { Report, Slice } from "../../calls/session.ts";
import { guessedLayout } from "../../rules/layout.ts";
import { MAX_PARTS, tooLarge } from "../../rules/limits.ts";
import {
  type BlockRow,
  checkLease,
  isChained,
  repeatedLink,
  takesOver,
} from "../../rules/ordering.ts";
import type { Written } from "../../types.ts";
import { signatureOf } from "../state/cells.ts";
import type { Lease } from "../state/leases.ts";
import { type OpenUpload, statusOf } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { updateGrid } from "./admit.ts";
import { cancelDraft, scheduleDraft } from "./drafts.ts";
import { keepAlive, requireUnexpired } from "./expiry.ts";
import { discardSegments, dropMultipart, requireOpen } from "./lifecycle.ts";
import { startFinishIfComplete } from "./start-finish.ts";

/** Commits what a request has stored, or has it thrown away. */
export function takeReport(store: Store, report: Report): Written | undefined {
  if (store.upload?.id !== report.uploadId) {
    const { id, how, lastLease, status } = store.ended ?? {};
    // The reply to the commit that completed the file was lost.
    if (status && how === "finished" && id === report.uploadId && lastLease === report.lease) {
      return { ...status, end: status.size, link: undefined };
    }
    const strays = store.isBlank ? [] : report.slices.filter((slice) => slice.isStaged);
    for (const { segment } of strays) store.cleanup.add("object", segment);
    throw store.whyNotOpen();
  }
  if (report.isMultipartGone) {
    store.update((upload) => {
      // During the finish, "gone" may mean "completed". The finish finds out which.
      if (report.multipartId === upload.multipart?.id && !upload.finishing) {
        dropMultipart(store, upload);
      }
    });
  }
  let written: Written | undefined;
  try {
    if (report.kind !== "failed") written = store.update((upload) => commit(store, upload, report));
    return written;
  } finally {
    if (!written) store.update((upload) => release(store, upload, report));
  }
}

function commit(store: Store, upload: OpenUpload, report: Report): Written {
  const lease = store.leases.get(report.lease);
  if (lease.isReleased)
    throw new GatewayError("unavailable", "The chunk was not kept. Send it again.");
  if (!lease.outcome) {
    requireOpen(requireUnexpired(upload));
    apply(store, upload, lease, report);
    store.leases.save(lease);
  }
  return { ...statusOf(upload), end: lease.end, link: lease.outcome?.link };
}

/** Throws away what a failed or refused request stored. */
function release(store: Store, upload: OpenUpload, report: Report): void {
  store.leases.save({ ...store.leases.get(report.lease), isReleased: true });
  const segments = report.slices.filter((slice) => slice.isStaged).map((slice) => slice.segment);
  discardSegments(store, upload, segments);
  forgetParts(store, upload, report, report.slices);
}

function apply(store: Store, upload: OpenUpload, lease: Lease, report: Report): void {
  const block = store.blocks.get(lease.block);
  const sizeBefore = block.size;
  // A report that is sent again, because its reply was lost, has nothing new.
  const slices = report.slices.filter((slice) => slice.offset >= lease.end);
  const from = lease.end;
  for (const slice of slices) lease.end += slice.length;

  const { link, dropsTail } = order(store, block, lease, report.digest);
  const covered = dropsTail ? store.blocks.cut(block.number, from) : [];
  if (dropsTail) block.size = from;
  const first = slices[0];
  if (first && first.offset > block.size) {
    const gap = { segment: HOLE, start: 0, offset: block.size, length: first.offset - block.size };
    store.blocks.put(block.number, gap);
  }
  for (const slice of slices) {
    covered.push(...store.blocks.put(block.number, { ...slice, start: 0 }));
    block.size = Math.max(block.size, slice.offset + slice.length);
  }
  upload.size += block.size - sizeBefore;
  if (upload.size > lease.maxBytes) throw tooLarge(lease.maxBytes);
  store.blocks.save({ ...block, lease: Math.max(block.lease, lease.id), modifiedAt: Date.now() });
  discardSegments(store, upload, covered);

  const { offset, capacity } = lease.position;
  updateGrid(store, upload, { block: block.number, offset, length: lease.end - offset, capacity });
  recordCells(store, upload, report, slices, lease);
  cancelDraft(upload);
  keepAlive(upload);
  if (report.kind === "partial") return;
  lease.outcome = { link };
  // The client takes a cut chunk for failed, and will send it again.
  if (report.kind === "cut") return;
  scheduleDraft(upload);
  startFinishIfComplete(store, upload);
  if (upload.finishing) upload.lastLease = lease.id;
}

/** Applies the ordering rule to `block`, now that the chunk's digest and end are known. */
function order(
  store: Store,
  block: BlockRow,
  { id, placement, position, end }: Lease,
  digest: string,
): { link: string | undefined; dropsTail: boolean } {
  if (!isChained(placement)) {
    checkLease(placement, block, id);
    block.tag = digest;
    return { link: undefined, dropsTail: !takesOver(placement) };
  }
  const repeated = repeatedLink(position, digest, block, store.blocks.chain(block));
  if (repeated) {
    if (id > block.lease) block.lastGiven = repeated.index;
    return { link: repeated.token, dropsTail: false };
  }
  checkLease(placement, block, id);
  const link = { index: (position.after?.index ?? -1) + 1, token: uuid(), end, digest };
  store.blocks.putLink(block.number, link);
  block.tag = link.token;
  block.lastGiven = link.index;
  block.capacity = position.capacity ?? null;
  return { link: link.token, dropsTail: true };
}

/** Notes the cells that were packed on the way, and queues any others that are now full. */
function recordCells(
  store: Store,
  upload: OpenUpload,
  report: Report,
  slices: Slice[],
  lease: Lease,
): void {
  const { cellSize, stride } = upload.grid;
  if (cellSize === 0) return;
  forgetParts(store, upload, report, []);
  const layout = guessedLayout(stride);
  for (const { packed, isStaged, segment, offset, length } of slices) {
    if (packed && report.multipartId === upload.multipart?.id) {
      const signature = signatureOf([{ segment, start: 0, length }]);
      store.cells.save({ ...packed, signature, isOnlyCopy: isStaged ? 0 : 1 });
      continue;
    }
    if (!isStaged)
      throw new GatewayError("unavailable", "Storage dropped this chunk. Send it again.");
    const start = lease.block * stride + offset;
    const beyond = Math.min(Math.ceil((start + length) / cellSize), MAX_PARTS);
    for (let cell = Math.floor(start / cellSize); cell < beyond; cell++) {
      if (store.blocks.has(layout(cell * cellSize, (cell + 1) * cellSize))) {
        store.cells.enqueue(cell);
      }
    }
  }
  // The request goes on to the next cell as soon as this report is answered.
  if (report.kind === "partial") {
    upload.attemptedCells = Math.max(upload.attemptedCells, Math.floor(lease.end / cellSize) + 1);
  }
}

function forgetParts(store: Store, upload: OpenUpload, report: Report, discarded: Slice[]): void {
  if (report.multipartId !== upload.multipart?.id) return;
  const parts = [...report.failedCells, ...discarded.flatMap((slice) => slice.packed ?? [])];
  for (const { cell, part } of parts) store.cells.forget(cell, part);
}
