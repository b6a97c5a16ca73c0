#!/usr/bin/env node
// The `chunkgate` command.

import { UploadError } from "../client/index.ts";
import { parseCommand, UsageError } from "./arguments.ts";
import { get } from "./commands/get.ts";
import { put } from "./commands/put.ts";
import { token } from "./commands/token.ts";
import { HELP } from "./help.ts";

const interruption = new AbortController();
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => interruption.abort());

try {
  const command = parseCommand(process.argv.slice(2));
  if (command) await { put, get, token }[command.name](command, interruption.signal);
  else console.log(HELP);
} catch (error) {
  process.exitCode = exitCodeFor(error);
  const message = error instanceof Error ? error.message : String(error);
  console.error(`chunkgate: ${interruption.signal.aborted ? "Interrupted." : message}`);
  if (error instanceof UsageError) console.error("See chunkgate --help.");
}

function exitCodeFor(error: unknown): number {
  if (interruption.signal.aborted) return 130;
  if (error instanceof UsageError) return 2;
  return error instanceof UploadError && error.isPassing ? 3 : 1;
}
