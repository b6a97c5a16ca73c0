import { digestOf } from "../../bytes/digest.ts";
import { type Bytes, readStored } from "../../bytes/stream.ts";
import type { Env } from "../../config/env.ts";
import { headFile, locate } from "../../storage/buckets.ts";
import { etagOf } from "../../storage/metadata.ts";
import { withRetries } from "../../storage/retry.ts";
import type { StoredFile } from "../types.ts";

/**
 * Whether a finished file has these very bytes at `offset`. That tells a repeated chunk, which
 * deserves its success again, from a new one that came too late. If the file is no longer there,
 * the bytes are left unread.
 */
export async function fileHolds(
  env: Env,
  file: StoredFile,
  offset: number,
  length: number,
  bytes: Bytes,
): Promise<boolean> {
  if (offset < 0 || offset + length > file.size) return false;
  const { r2, path } = locate(env, file);
  const seen = await headFile(env, file);
  if (!seen || etagOf(seen) !== file.etag) return false;
  if (length === 0) return true;
  const sent = await digestOf(bytes, "sha256");
  const object = await withRetries(() => r2.get(path, { range: { offset, length } }));
  return object !== null && sent.equals(await digestOf(readStored(object.body, length), "sha256"));
}
