// How an upload starts and ends, and lets go of what it stored on the way.

import { v4 as uuid } from "uuid";
import { GatewayError } from "../../../common/errors.ts";
import { logEvent } from "../../../common/log.ts";
import type { Settings } from "../../../config/settings.ts";
import type { Caller } from "../../calls/call.ts";
import { WHOLE_UPLOAD } from "../../calls/session.ts";
import { MAX_WRITE_ONCE_LIFETIME_MS, RECEIPT_LIFETIME_MS, tooLarge } from "../../rules/limits.ts";
import type { Receipt, UploadSpec } from "../../types.ts";
import {
  type EndedUpload,
  isFinished,
  type OpenUpload,
  stagingPrefix,
  statusOf,
} from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { scheduleDraft } from "./drafts.ts";
import { requireUnexpired } from "./expiry.ts";

export function start(
  store: Store,
  wanted: UploadSpec,
  settings: Settings,
  { requestId, ageMs }: Caller,
): void {
  const maxBytes = Math.min(wanted.maxBytes ?? settings.maxFileBytes, settings.maxFileBytes);
  if ((wanted.totalSize ?? 0) > maxBytes) throw tooLarge(maxBytes);
  const lifetimes = [wanted.lifetimeMs, settings.maxLifetimeMs];
  if (wanted.packing === "write-once") lifetimes.push(MAX_WRITE_ONCE_LIFETIME_MS);
  const spec = { ...wanted, maxBytes, lifetimeMs: Math.min(...lifetimes) };
  const upload: OpenUpload = {
    id: uuid(),
    spec,
    requestId,
    startedAt: Date.now() - ageMs,
    expiresAt: Date.now() + spec.lifetimeMs,
    size: 0,
    leaseCount: 0,
    grid: { cellSize: 0, stride: 0 },
    attemptedCells: 0,
  };
  if (spec.draftAfterMs) upload.draft = { dueAt: undefined, waitMs: spec.draftAfterMs };
  scheduleDraft(upload);
  store.begin(upload);
}

export function requireOpen(upload: OpenUpload): void {
  if (statusOf(upload).phase !== "open")
    throw new GatewayError("closed", "The upload is finishing.");
}

/** Has segments deleted once no extent points to them. Those of a joined upload are left to it. */
export function discardSegments(store: Store, upload: OpenUpload, segments: string[]): void {
  if (upload.isExported) return;
  for (const segment of new Set(segments)) {
    if (segment.startsWith(stagingPrefix(upload))) store.cleanup.add("object", segment);
  }
}

/** Lets go of the multipart upload. If it held the only copy of a cell, that ends the upload. */
export function dropMultipart(store: Store, upload: OpenUpload): void {
  if (store.cells.hasOnlyCopies()) {
    end(store, upload, "lost");
    return;
  }
  if (upload.multipart) store.cleanup.add("multipart", JSON.stringify(upload.multipart));
  upload.multipart = undefined;
  store.cells.forgetRebuildable();
}

/** With `evenIfFinished`, a finished upload's receipt is dropped. */
export function cancel(store: Store, { requestId }: Caller, evenIfFinished: boolean): void {
  const ended = store.upload ? undefined : store.ended;
  if (ended && (ended.how === "aborted" || (evenIfFinished && isFinished(ended)))) {
    store.ended = { ...ended, how: "aborted", finish: undefined };
  } else {
    store.update((upload) => end(store, { ...requireUnexpired(upload), requestId }, "aborted"));
  }
}

/** Without a `receipt`, the file that took this upload's bytes is already gone. */
export function endAsJoined(
  store: Store,
  uploadId: string | undefined,
  receipt: Receipt | undefined,
): void {
  const open = store.isBlank ? undefined : store.upload;
  if (!open || open.id !== (uploadId ?? open.id)) return;
  const finish = receipt && { request: WHOLE_UPLOAD, receipt };
  store.update((upload) => end(store, upload, finish ? "joined" : "replaced", finish));
}

export function end(
  store: Store,
  upload: OpenUpload,
  how: EndedUpload["how"],
  finish?: EndedUpload["finish"],
): void {
  const { spec, multipart } = upload;
  const expiresAt = Date.now() + RECEIPT_LIFETIME_MS;
  if (spec.marker) store.cleanup.add("object", spec.marker.key);
  if (multipart) store.cleanup.add("multipart", JSON.stringify(multipart));
  if (how === "finished")
    for (const name of upload.sources ?? []) store.cleanup.add("source", name);
  store.cleanup.add("prefix", stagingPrefix(upload));
  // A second sweep catches what requests still in flight write, and times the receipt's end.
  store.cleanup.add("prefix", stagingPrefix(upload), expiresAt);
  const size = how === "finished" && finish ? finish.receipt.size : upload.size;
  const file = finish && { bucket: finish.receipt.bucket, key: finish.receipt.key };
  const status = { ...statusOf(upload), phase: "finished" as const, size, expiresAt, file };
  store.end({
    id: upload.id,
    lastLease: upload.lastLease,
    how,
    owner: spec.owner,
    bucket: spec.bucket,
    status,
    finish,
  });
  logUpload(how === "joined" || how === "replaced" ? "finished" : how, upload, {
    size,
    key: file?.key,
  });
}

export function logUpload(
  event: Parameters<typeof logEvent>[0],
  { id, spec, requestId }: OpenUpload,
  { size, key = spec.destination?.key }: { size?: number; key?: string } = {},
): void {
  const { protocol, bucket, owner } = spec;
  logEvent(event, { requestId, upload: id, protocol, owner, bucket, key, size });
}
