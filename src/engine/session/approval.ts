import { type Caller, unwrap } from "../calls/call.ts";
import type { Approve } from "../calls/session.ts";
import type { UploadSpec } from "../types.ts";
import type { SessionContext } from "./context.ts";
import { change, requireSameLabel } from "./transactions/change.ts";

/**
 * Starts the upload that `approve` gives, unless one is open. Blocks that begin side by side wait
 * here for the first one's answer, which then holds for them all.
 */
export function startIfApproved(
  context: SessionContext,
  caller: Caller,
  wanted: UploadSpec,
  approve: Approve,
): Promise<void> {
  return context.approving.run(async () => {
    requireSameLabel(context.store, wanted);
    if (!context.store.upload) change(context, caller, () => {}, unwrap(await approve()));
  });
}
