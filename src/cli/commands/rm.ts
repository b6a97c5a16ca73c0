import type { Command } from "../arguments.ts";
import { Bucket } from "../bucket.ts";
import { forEachOperand } from "../each-operand.ts";
import { printJson, printMessage } from "../output.ts";
import { findCredentials, targetOf } from "../target.ts";

export async function rm({ operands, flags }: Command, signal: AbortSignal): Promise<void> {
  const bucket = new Bucket(targetOf(flags), findCredentials(), signal);
  await forEachOperand(operands, async (key) => {
    // S3 reports success for a key that names nothing, which would hide a typing mistake.
    await bucket.require(key);
    await bucket.delete(key);
    if (flags.json) printJson({ key, status: "deleted" });
    else printMessage(`Deleted ${key}.`);
  });
}
