import { createWriteStream, existsSync, lstatSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import { basename } from "node:path";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { parseXml } from "@rgrove/parse-xml";
import { UploadError } from "../../client/index.ts";
import { persist } from "../../client/request.ts";
import { createDownloadUrl } from "../../library.ts";
import { type Command, UsageError } from "../arguments.ts";
import { request } from "../http.ts";
import { ProgressBar } from "../progress-bar.ts";
import { findCredentials, targetOf } from "../target.ts";

export async function get({ operand: key, flags }: Command, signal: AbortSignal): Promise<void> {
  if (key === "") throw new UsageError("The key is empty.");
  const file = { ...targetOf(flags), key };
  const output = flags.output ?? (process.stdout.isTTY ? basename(key) : "-");
  if (!flags.output && output !== "-" && existsSync(output)) {
    throw new Error(`${output} exists. Choose where to save it with -o.`);
  }
  const bar = new ProgressBar();
  const bytes = download(() => createDownloadUrl(findCredentials(), file), bar, signal);
  try {
    if (output === "-") await pipeline(bytes, process.stdout);
    else await save(bytes, output);
  } finally {
    bar.clear();
  }
  if (output !== "-") bar.say(`Saved ${output}.`);
}

/** The file appears under its name only when it is whole. */
async function save(bytes: AsyncIterable<Uint8Array>, path: string): Promise<void> {
  // A link or a device, such as /dev/stdout, must not be renamed over.
  if (lstatSync(path, { throwIfNoEntry: false })?.isFile() === false) {
    return pipeline(bytes, createWriteStream(path));
  }
  const partial = `${path}.${process.pid}.partial`;
  try {
    await pipeline(bytes, createWriteStream(partial));
    await rename(partial, path);
  } finally {
    await rm(partial, { force: true });
  }
}

/** Picks up where it was if the connection breaks, provided that the file is still the same. */
async function* download(
  url: () => string,
  bar: ProgressBar,
  signal: AbortSignal,
): AsyncIterable<Uint8Array> {
  let response = await succeeded(await request(url(), { signal }));
  const { etag = "", "content-length": length } = response.headers;
  for (let received = 0; ; ) {
    const before = received;
    try {
      for await (const piece of response) {
        received += piece.length;
        bar.update(received, Number(length));
        yield piece;
      }
      return;
    } catch (cause) {
      if (received === before || signal.aborted) {
        throw new UploadError(0, "The download broke off.", { cause });
      }
    }
    const headers = { Range: `bytes=${received}-`, "If-Match": etag };
    response = await persist({ signal }, async () =>
      succeeded(await request(url(), { headers, signal }), 206),
    );
  }
}

async function succeeded(response: IncomingMessage, expected = 200): Promise<IncomingMessage> {
  const { statusCode = 0 } = response;
  if (statusCode === expected) return response;
  const message = /<Message>.*<\/Message>/s.exec(await text(response))?.[0];
  throw new UploadError(
    statusCode,
    (message && parseXml(message).text) ?? `The server answered ${statusCode}.`,
  );
}
