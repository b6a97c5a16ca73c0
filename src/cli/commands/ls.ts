import { formatBytes } from "../../client/meter.ts";
import type { Command } from "../arguments.ts";
import { Bucket } from "../bucket.ts";
import { formatTime, printJson, printLine } from "../output.ts";
import { findCredentials, targetOf } from "../target.ts";

export async function ls({ operands, flags }: Command, signal: AbortSignal): Promise<void> {
  const [prefix = ""] = operands;
  const bucket = new Bucket(targetOf(flags), findCredentials(), signal);
  for await (const file of bucket.list(prefix)) {
    if (!process.stdout.writable) return;
    const size = formatBytes(file.size).padStart(9);
    if (flags.json) printJson(file);
    else printLine(`${formatTime(file.modifiedAt)} ${size}  ${file.key}`);
  }
}
