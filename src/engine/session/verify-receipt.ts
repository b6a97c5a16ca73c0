import { currentVersion } from "../../storage/versions.ts";
import type { SessionContext } from "./context.ts";

/**
 * A receipt counts only while its file is still at the key. This looks, and voids the receipt if
 * the file has been deleted or replaced. Call it before a receipt is used to answer "done".
 */
export async function verifyReceipt({ env, store }: SessionContext): Promise<void> {
  const { ended } = store;
  const receipt = ended?.finish?.receipt;
  if (!receipt) return;
  const current = await currentVersion(env, receipt);
  if (current?.lineage === receipt.lineage || store.ended?.id !== ended.id) return;
  store.ended = { ...ended, how: "replaced", finish: undefined };
}
