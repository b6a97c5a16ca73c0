// Closing: the moment at which an upload's file is fixed, and the finish begins.

import { v4 as uuid } from "uuid";
import { GatewayError } from "../../../common/errors.ts";
import { WHOLE_UPLOAD } from "../../calls/session.ts";
import { finalCells } from "../../rules/grid.ts";
import type { Member } from "../../rules/layout.ts";
import type { FinishOrder } from "../../types.ts";
import type { OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { requireOpen } from "./lifecycle.ts";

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
  if (!wanted) throw new GatewayError("malformed", "This upload is only a part of a file.");
  const members = (order.tracks ?? [store.tracks.get(0)]).map(({ number, tag }): Member => {
    const track = store.tracks.get(number);
    if (track.tag !== tag)
      throw new GatewayError("changed", "The upload changed during the request.");
    return [number, track.size];
  });
  const size = members.reduce((sum, [, length]) => sum + length, 0);
  if (size !== (spec.totalSize ?? size)) {
    throw new GatewayError("malformed", `Only ${size} of ${spec.totalSize} bytes have arrived.`);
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
