// The moment at which an upload's file is fixed, and the finish begins.

import { v4 as uuid } from "uuid";
import { GatewayError } from "../../../common/errors.ts";
import { WHOLE_UPLOAD } from "../../calls/session.ts";
import { finalCells } from "../../rules/grid.ts";
import type { FileBlock } from "../../rules/layout.ts";
import type { FinishOrder } from "../../types.ts";
import type { OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { requireOpen } from "./lifecycle.ts";

/** Fixes what the file is made of. `finish.ts` then builds and publishes it. */
export function startFinish(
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
  const fileBlocks = (order.blocks ?? [store.blocks.get(0)]).map(({ number, tag }): FileBlock => {
    const block = store.blocks.get(number);
    if (block.tag !== tag)
      throw new GatewayError("changed", "The upload changed during the request.");
    return [number, block.size];
  });
  const size = fileBlocks.reduce((sum, [, length]) => sum + length, 0);
  if (size !== (spec.totalSize ?? size)) {
    throw new GatewayError("malformed", `Only ${size} of ${spec.totalSize} bytes have arrived.`);
  }
  const { cellSize, areBlocks } = finalCells(upload.grid, spec, fileBlocks);
  // A client that has sent nothing yet may only be slow, so its empty draft replaces nothing.
  const isUntouched = isDraft && store.blocks.get(0).modifiedAt === 0;
  const ifExists =
    isUntouched && wanted.ifExists === "replace" ? "refuse" : (order.ifExists ?? wanted.ifExists);
  store.fileBlocks = fileBlocks;
  upload.refused = undefined;
  upload.retry = undefined;
  upload.finishing = {
    id: uuid(),
    request,
    destination: {
      ...wanted,
      lineage: wanted.lineage ?? upload.id,
      key: draft?.key ?? wanted.key,
      ifExists,
      ifMatch: order.ifMatch ?? wanted.ifMatch,
    },
    size,
    cellSize,
    etag: areBlocks ? undefined : order.etag,
    mustBeMultipart: areBlocks,
    nextCell: 0,
    isDraft,
  };
}

/** Finishing starts with the commit of the last byte, so that no crash falls between the two. */
export function startFinishIfComplete(store: Store, upload: OpenUpload): void {
  const { destination, totalSize } = upload.spec;
  if (destination && upload.size === totalSize) startFinish(store, upload, WHOLE_UPLOAD, {});
}

export function startDraft(store: Store, upload: OpenUpload): void {
  if (!upload.draft) return;
  // Each draft copies the whole file. Doubling keeps the total linear for a slow client.
  upload.draft = { ...upload.draft, dueAt: undefined, waitMs: upload.draft.waitMs * 2 };
  startFinish(store, upload, WHOLE_UPLOAD, {}, true);
}
