import { createDownloadUrl } from "../../library.ts";
import { secondsFlag } from "../amount-flags.ts";
import type { Command } from "../arguments.ts";
import { Bucket } from "../bucket.ts";
import { printJson, printLine } from "../output.ts";
import { findCredentials, targetOf } from "../target.ts";

export async function link({ operands, flags }: Command, signal: AbortSignal): Promise<void> {
  const [key = ""] = operands;
  const expiresInSeconds = secondsFlag(flags, "expires");
  const target = targetOf(flags);
  const credentials = findCredentials();
  // Signing needs no request, but a dead link would only show once someone has been sent it.
  await new Bucket(target, credentials, signal).require(key);
  const url = createDownloadUrl(credentials, { ...target, key, expiresInSeconds });
  if (flags.json) printJson({ key, link: url });
  else printLine(url);
}
