// Telling a repeated request, which deserves its success again, from a new one that came too late.

import { Buffer } from "node:buffer";
import { Lookahead } from "../../bytes/lookahead.ts";
import { type Bytes, readStored } from "../../bytes/stream.ts";
import { GatewayError } from "../../common/errors.ts";
import type { Env } from "../../config/env.ts";
import { locate } from "../../storage/buckets.ts";
import { etagOf } from "../../storage/metadata.ts";
import { withRetries } from "../../storage/retry.ts";
import type { StoredFile } from "../types.ts";

/**
 * Gives nothing if a finished file has these very bytes at `offset`. Otherwise it gives the bytes
 * back from their start, though some have been read: those are the same as the file's.
 */
export async function unlessInFile(
  env: Env,
  file: StoredFile,
  { offset, length }: { offset: number; length: number },
  bytes: Bytes,
): Promise<Bytes | undefined> {
  if (offset < 0 || offset + length > file.size) return bytes;
  const sent = new Lookahead(bytes);
  let same = 0;
  for await (const stored of readFile(env, file, offset, length)) {
    await sent.fillPast(stored.length - 1);
    if (!Buffer.from(sent.peek(stored.length)).equals(stored)) {
      return concatenated(readFile(env, file, offset, same), sent.rest());
    }
    same += sent.take(stored.length).length;
  }
  // A digest is checked only once the bytes have ended.
  await sent.fillPast(0);
  if (sent.failure) throw sent.failure;
  return undefined;
}

async function* readFile(env: Env, file: StoredFile, offset: number, length: number): Bytes {
  if (length === 0) return;
  const { r2, path } = locate(env, file);
  const object = await withRetries(() => r2.get(path, { range: { offset, length } }));
  if (object && etagOf(object) === file.etag) return yield* readStored(object.body, length);
  await object?.body.cancel();
  throw new GatewayError("unavailable", "The file changed during the request. Try again.");
}

async function* concatenated(...sources: Bytes[]): Bytes {
  for (const source of sources) yield* source;
}
