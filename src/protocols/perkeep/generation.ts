import { v4 as uuid } from "uuid";
import { GatewayError } from "../../common/errors.ts";
import type { Env } from "../../config/env.ts";
import { locate, RESERVED_PREFIX } from "../../storage/buckets.ts";
import { isRateLimited } from "../../storage/errors.ts";
import { withRetries } from "../../storage/retry.ts";

const KEY = `${RESERVED_PREFIX}generation`;

/**
 * The name under which clients cache which blobs the server has. It is random and kept beside the
 * blobs, so that another deployment, or a bucket that was emptied, does not pass for this one.
 */
export async function storageGeneration(env: Env, bucket: string): Promise<string> {
  const { r2, path } = locate(env, { bucket, key: KEY });
  const read = async (): Promise<string | undefined> => {
    const object = await withRetries(() => r2.head(path));
    return object?.customMetadata?.generation;
  };
  const existing = await read();
  if (existing) return existing;
  const customMetadata = { generation: uuid() };
  try {
    await r2.put(path, "", { customMetadata, onlyIf: { etagDoesNotMatch: "*" } });
  } catch (error) {
    // Another request has just written it.
    if (!isRateLimited(error)) throw error;
  }
  const written = await read();
  if (!written) throw new GatewayError("unavailable", "Storage failed for a moment. Try again.");
  return written;
}
