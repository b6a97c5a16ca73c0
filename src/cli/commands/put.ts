import { readPolicy } from "../../client/policy.ts";
import type { Command } from "../arguments.ts";
import { UsageError } from "../errors.ts";
import { putManyFiles } from "../put/many-files.ts";
import { putOneFile } from "../put/one-file.ts";
import { joinKey, planUploads } from "../put/plan.ts";
import { putStandardInput } from "../put/standard-input.ts";

export async function put({ operands, flags }: Command, signal: AbortSignal): Promise<void> {
  const tokenKey = readPolicy(flags.token?.trim() ?? "")?.key;
  if (operands.includes("-")) {
    const name = flags.key ?? tokenKey;
    if (operands.length > 1) throw new UsageError('put takes "-" alone, without other files.');
    if (!name) throw new UsageError("Standard input has no name. Give it one with --key.");
    return putStandardInput(joinKey(flags.prefix, name), flags, signal);
  }

  const { files, isOneFile } = planUploads(operands, flags);
  const [first] = files;
  if (first && isOneFile) return putOneFile(first, flags, signal);
  if (tokenKey && files.length > 1) {
    throw new UsageError(`The token is for the one key "${tokenKey}", so it takes one file.`);
  }
  return putManyFiles(files, flags, signal);
}
