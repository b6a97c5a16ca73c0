// When a draft is due. A draft is a file that is published on the guess that its upload has ended,
// for a client that never says so.

import type { OpenUpload } from "../state/records.ts";

/** Call it at the start and after a whole chunk. At the latest, the draft is due at expiry. */
export function scheduleDraft({ draft, spec, expiresAt }: OpenUpload): void {
  if (!draft) return;
  const dueAt = Math.min(Date.now() + draft.waitMs, expiresAt);
  draft.dueAt = spec.totalSize === undefined ? dueAt : undefined;
}

/** Any request for a chunk shows that the file is not whole. No draft follows until one commits. */
export function cancelDraft(upload: OpenUpload): void {
  if (upload.draft) upload.draft.dueAt = undefined;
  if (upload.finishing?.isDraft) upload.finishing = undefined;
}
