import { guessedLayout } from "../../rules/layout.ts";
import type { SessionContext } from "../context.ts";
import type { OpenUpload } from "../state/records.ts";
import { withMultipart } from "./multipart.ts";
import { CELLS_PER_STEP, Packer } from "./packer.ts";

/** Packs cells that have filled up, while the upload is still open. */
export async function packQueued(context: SessionContext, upload: OpenUpload): Promise<void> {
  const { cells } = context.store;
  const { cellSize, stride } = upload.grid;
  if (cellSize === 0) return cells.clearQueue();
  const layout = guessedLayout(stride);
  const queued = cells.queued(CELLS_PER_STEP).map((index) => ({
    index,
    layout,
    start: index * cellSize,
    end: (index + 1) * cellSize,
  }));
  if (queued.length === 0) return;
  await withMultipart(context, (multipart) => new Packer(context, upload).pack(multipart, queued));
}
