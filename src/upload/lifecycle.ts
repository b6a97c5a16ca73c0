// The changes of phase: start, close, end. Each runs inside a transaction of its caller's.

import { v4 as uuid } from "uuid";
import { logEvent } from "../log.ts";
import { Refusal } from "../refusal.ts";
import type { Settings } from "../settings.ts";
import { DAY_MS } from "../units.ts";
import { finalCells } from "./grid.ts";
import type { Member } from "./layout.ts";
import { MAX_WRITE_ONCE_LIFETIME_MS, RECEIPT_LIFETIME_MS, tooLarge } from "./limits.ts";
import { type EndedUpload, type OpenUpload, stagingPrefix, statusOf } from "./state.ts";
import type { Store } from "./store.ts";
import type { FinishOrder, UploadSpec } from "./types.ts";

/** Names a finish that takes the one track as it stands, whoever asks for it. */
export const WHOLE_UPLOAD = "";

export function start(
  store: Store,
  wanted: UploadSpec,
  settings: Settings,
  requestId: string,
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
    startedAt: Date.now(),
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
  if (statusOf(upload).phase !== "open") throw new Refusal("closed", "The upload is finishing.");
}

/** An upload that is being published gets a day's grace. */
export function expiryOf({ expiresAt, closing, draft }: OpenUpload): number {
  return closing || draft?.dueAt !== undefined ? expiresAt + DAY_MS : expiresAt;
}

/** The alarm may be late, and the upload must not outlive its time because of that. */
export function requireUnexpired(upload: OpenUpload): OpenUpload {
  if (Date.now() < expiryOf(upload)) return upload;
  throw new Refusal("no-such-upload", "The upload has expired.");
}

export function keepAlive(upload: OpenUpload): void {
  if (upload.spec.packing !== "write-once") upload.expiresAt = Date.now() + upload.spec.lifetimeMs;
}

/** A draft is due at expiry at the latest, so that no acknowledged byte goes unpublished. */
export function scheduleDraft({ draft, spec, expiresAt }: OpenUpload, atLeastMs = 0): void {
  if (!draft) return;
  const dueAt = Math.min(Date.now() + Math.max(draft.waitMs, atLeastMs), expiresAt);
  draft.dueAt = spec.totalSize === undefined ? dueAt : undefined;
}

/** Fixes what the file is made of. `finish.ts` then builds and publishes it. */
export function close(
  store: Store,
  upload: OpenUpload,
  request: string,
  order: FinishOrder,
  isDraft = false,
): void {
  requireOpen(upload);
  const { spec, draft } = upload;
  const wanted = order.destination ?? spec.destination;
  if (!wanted) throw new Refusal("malformed", "This upload is only a part of a file.");
  const members = (order.tracks ?? [store.tracks.get(0)]).map(({ number, tag }): Member => {
    const track = store.tracks.get(number);
    if (track.tag !== tag) throw new Refusal("changed", "The upload changed during the request.");
    return [number, track.size];
  });
  const size = members.reduce((sum, [, length]) => sum + length, 0);
  if (size !== (spec.totalSize ?? size)) {
    throw new Refusal("malformed", `Only ${size} of ${spec.totalSize} bytes have arrived.`);
  }
  const { cellSize, areTracks } = finalCells(upload.grid, spec, members);
  // A client that has sent nothing yet may only be slow, so its empty draft replaces nothing.
  const isUntouched = isDraft && store.tracks.get(0).modifiedAt === 0;
  const ifExists =
    isUntouched && wanted.ifExists === "replace" ? "refuse" : (order.ifExists ?? wanted.ifExists);
  store.members = members;
  upload.refused = undefined;
  upload.closing = {
    id: uuid(),
    request,
    destination: {
      ...wanted,
      lineage: wanted.lineage ?? upload.id,
      key: draft?.key ?? wanted.key,
      ifExists,
    },
    size,
    cellSize,
    etag: areTracks ? undefined : order.etag,
    mustBeMultipart: areTracks,
    nextCell: 0,
    isDraft,
  };
}

/** Finishing starts with the commit of the last byte, so that no crash falls between the two. */
export function closeIfComplete(store: Store, upload: OpenUpload): void {
  const { destination, totalSize } = upload.spec;
  if (destination && upload.size === totalSize) close(store, upload, WHOLE_UPLOAD, {});
}

export function startDraft(store: Store, upload: OpenUpload): void {
  if (!upload.draft) return;
  // Each draft copies the whole file. Doubling keeps the total linear for a slow client.
  upload.draft = { ...upload.draft, dueAt: undefined, waitMs: upload.draft.waitMs * 2 };
  close(store, upload, WHOLE_UPLOAD, {}, true);
}

/** Has segments deleted once no extent points to them. Those of a joined upload are left to it. */
export function discardSegments(store: Store, upload: OpenUpload, segments: string[]): void {
  for (const segment of new Set(segments)) {
    if (segment.startsWith(stagingPrefix(upload))) store.chores.add("object", segment);
  }
}

/** Lets go of the multipart upload. If it held the only copy of a cell, that ends the upload. */
export function dropMultipart(store: Store, upload: OpenUpload): void {
  if (store.cells.hasOnlyCopies()) {
    end(store, upload, "lost");
    return;
  }
  if (upload.multipart) store.chores.add("multipart", JSON.stringify(upload.multipart));
  upload.multipart = undefined;
  store.cells.forgetRebuildable();
}

export function end(
  store: Store,
  upload: OpenUpload,
  how: EndedUpload["how"],
  finish?: EndedUpload["finish"],
): void {
  const { spec, multipart } = upload;
  const expiresAt = Date.now() + RECEIPT_LIFETIME_MS;
  if (spec.marker) store.chores.add("object", spec.marker.key);
  if (multipart) store.chores.add("multipart", JSON.stringify(multipart));
  if (how === "finished") for (const name of upload.sources ?? []) store.chores.add("source", name);
  store.chores.add("prefix", stagingPrefix(upload));
  // A second sweep catches what requests still in flight write, and times the receipt's end.
  store.chores.add("prefix", stagingPrefix(upload), expiresAt);
  const size = finish?.receipt.size ?? upload.size;
  const status = { ...statusOf(upload), phase: "finished" as const, size, expiresAt };
  store.end({
    id: upload.id,
    lastLease: upload.lastLease,
    how,
    owner: spec.owner,
    bucket: spec.bucket,
    status,
    finish,
  });
  announce(how === "joined" ? "finished" : how, upload, { size, key: finish?.receipt.key });
}

export function announce(
  event: Parameters<typeof logEvent>[0],
  { id, spec, requestId }: OpenUpload,
  { size, key = spec.destination?.key }: { size?: number; key?: string } = {},
): void {
  const { protocol, bucket, owner } = spec;
  logEvent(event, { requestId, upload: id, protocol, owner, bucket, key, size });
}
