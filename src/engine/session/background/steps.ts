// An upload's background work: what is due, when, and in which order.

import { hasReason } from "../../../common/errors.ts";
import { guessedLayout } from "../../rules/layout.ts";
import type { OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { expiryOf } from "../transactions/expiry.ts";
import { end } from "../transactions/lifecycle.ts";
import { startDraft } from "../transactions/start-finish.ts";
import { cleanUp } from "./cleanup.ts";
import { advanceFinish, type SessionContext } from "./finish.ts";
import { CELLS_PER_STEP, Packer } from "./packer.ts";

/** When there is next something to do. Never, once all that is left is to wipe the storage. */
export function nextDueAt(store: Store): number | undefined {
  if (store.isBlank) return undefined;
  const upload = store.upload;
  if (!upload) return store.cleanup.nextDueAt();
  if (upload.finishing || store.cells.queued(1).length > 0) return Date.now();
  const times = [expiryOf(upload), upload.draft?.dueAt, store.cleanup.nextDueAt()];
  return Math.min(...times.filter((time) => time !== undefined));
}

/** Does one bounded step of the most urgent work. Only one may run at a time. */
export async function runNextStep(context: SessionContext): Promise<void> {
  const { env, store } = context;
  if (store.upload) {
    store.update((upload) => {
      if (Date.now() >= expiryOf(upload)) end(store, upload, "expired");
      else if (
        !upload.finishing &&
        Date.now() >= (upload.draft?.dueAt ?? Number.POSITIVE_INFINITY)
      ) {
        startDraft(store, upload);
      }
    });
  }
  const upload = store.upload;
  if (!upload || (!upload.finishing && store.cleanup.due(1).length > 0)) return cleanUp(env, store);
  try {
    if (upload.finishing) await advanceFinish(context, upload, upload.finishing);
    else await packQueued(context, upload);
    // A listing right after the finish must not show the upload. The task covers a failure.
    const { marker } = upload.spec;
    if (marker && !store.upload) await env.STAGING.delete(marker.key).catch(() => {});
  } catch (error) {
    if (store.upload?.id !== upload.id) return;
    if (!hasReason(error, "lost")) throw error;
    store.update((current) => end(store, current, "lost"));
  }
}

async function packQueued(
  { env, store, multiparts }: SessionContext,
  upload: OpenUpload,
): Promise<void> {
  const { cellSize, stride } = upload.grid;
  const queued = store.cells.queued(CELLS_PER_STEP);
  if (cellSize === 0) for (const index of queued) store.cells.dequeue(index);
  if (cellSize === 0 || queued.length === 0) return;
  const layout = guessedLayout(stride);
  const cells = queued.map((index) => ({
    index,
    layout,
    start: index * cellSize,
    end: (index + 1) * cellSize,
  }));
  await multiparts.use((multipart) => new Packer(env, store, upload).pack(multipart, cells));
}
