import { randomUUID } from "node:crypto";
import { lstatSync } from "node:fs";
import { open, rename, rm } from "node:fs/promises";
import { basename } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Command } from "../arguments.ts";
import { Bucket } from "../bucket.ts";
import { fileError, UsageError } from "../errors.ts";
import { ProgressBar } from "../progress-bar.ts";
import { findCredentials, targetOf } from "../target.ts";

export async function get({ operands, flags }: Command, signal: AbortSignal): Promise<void> {
  const [key = ""] = operands;
  if (key === "") throw new UsageError("The key is empty.");
  const bucket = new Bucket(targetOf(flags), findCredentials(), signal);
  const output = flags.output ?? (process.stdout.isTTY ? basename(key) : "-");
  // Not `existsSync`, which misses a dangling link. Writing to one would create its target.
  if (!flags.output && output !== "-" && lstatSync(output, { throwIfNoEntry: false })) {
    throw new Error(`${output} exists. Choose where to save it with -o.`);
  }
  const bar = new ProgressBar();
  const bytes = bucket.download(key, (received, totalBytes) =>
    bar.update({ bytes: received, totalBytes, movedBytes: received }),
  );
  try {
    if (output === "-") await pipeline(bytes, process.stdout);
    else await save(bytes, output);
  } catch (error) {
    throw fileError("write", output === "-" ? "standard output" : output, error);
  } finally {
    bar.clear();
  }
  if (output !== "-") bar.say(`Saved ${output}.`);
}

/** The file appears under its name only when it is whole. */
async function save(bytes: AsyncIterable<Uint8Array>, path: string): Promise<void> {
  // A link or a device, such as /dev/stdout, must not be renamed over.
  if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false) {
    return write(bytes, path, "w");
  }
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  try {
    await write(bytes, partial, "wx");
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}

/** Opens the file first, so that a wrong path fails before the download starts. */
async function write(
  bytes: AsyncIterable<Uint8Array>,
  path: string,
  mode: "w" | "wx",
): Promise<void> {
  const handle = await open(path, mode);
  await pipeline(bytes, handle.createWriteStream());
}
