import { type FileHandle, open } from "node:fs/promises";
import { basename, resolve } from "node:path";
import { createUploadToken } from "../../auth/create-token.ts";
import { type Source, UploadError, upload } from "../../client/index.ts";
import { formatBytes } from "../../client/meter.ts";
import { createDownloadUrl } from "../../library.ts";
import { countFlag } from "../amount-flags.ts";
import type { Command } from "../arguments.ts";
import { request } from "../http.ts";
import { ProgressBar } from "../progress-bar.ts";
import { SavedState } from "../put/saved-state.ts";
import { findCredentials, targetOf } from "../target.ts";

export async function put({ operands, flags }: Command, signal: AbortSignal): Promise<void> {
  const [path = ""] = operands;
  const { endpoint, bucket } = targetOf(flags);
  const { key = basename(path), overwrite } = flags;
  const parallel = countFlag(flags, "parallel");
  const saved = new SavedState([endpoint, bucket, key, resolve(path)]);
  const state = saved.load();
  const bar = new ProgressBar();
  const handle = await open(path);
  try {
    const file = await sourceOf(handle, path);
    if (!flags.token && !state) await checkVacancy({ endpoint, bucket, key }, overwrite, signal);
    let isResuming = state !== undefined;
    const result = await upload(file, {
      endpoint,
      token:
        flags.token ??
        ((): string => createUploadToken(findCredentials(), { bucket, key, overwrite })),
      key,
      contentType: flags.type,
      parallel,
      signal,
      state,
      onState: (next) => saved.save(next),
      onRetry: (error) => bar.warn(`${error.message} Trying again.`),
      onProgress: ({ storedBytes, totalBytes }) => {
        if (isResuming) bar.say(`Resuming after ${formatBytes(storedBytes)}.`);
        isResuming = false;
        bar.update({ bytes: storedBytes, totalBytes, movedBytes: storedBytes });
      },
    });
    saved.remove();
    bar.say(`Uploaded ${formatBytes(file.size)}.`);
    console.log(JSON.stringify(result.reply));
  } catch (error) {
    bar.clear();
    if (saved.load()?.blocks.some(Boolean)) bar.say("Progress is saved. Run put again to resume.");
    else saved.remove();
    throw error;
  } finally {
    await handle.close();
  }
}

/** Fails before a long upload, rather than after it, if the key is taken or the gateway is down. */
async function checkVacancy(
  file: { endpoint: string; bucket: string; key: string },
  overwrite: boolean | undefined,
  signal: AbortSignal,
): Promise<void> {
  const response = await request(createDownloadUrl(findCredentials(), file), {
    method: "HEAD",
    signal,
  });
  response.resume();
  if (response.statusCode === 200 && !overwrite) {
    throw new UploadError(
      406,
      `A file named "${file.key}" already exists. Pass --overwrite to replace it.`,
    );
  }
}

/** Not `openAsBlob`, which some versions of Node cut off at 4 GiB. */
async function sourceOf(handle: FileHandle, path: string): Promise<Source> {
  const stats = await handle.stat();
  if (!stats.isFile()) throw new Error(`${path} is not a regular file.`);
  const read = async (start: number, end: number): Promise<ArrayBuffer> => {
    const { buffer, bytesRead } = await handle.read(
      new Uint8Array(end - start),
      0,
      end - start,
      start,
    );
    return bytesRead === end - start ? buffer.buffer : buffer.buffer.slice(0, bytesRead);
  };
  return { size: stats.size, slice: (start, end) => ({ arrayBuffer: () => read(start, end) }) };
}
