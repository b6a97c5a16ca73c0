import type { SizeLimit } from "../types.ts";
import { MAX_CHUNK_BYTES, tooLarge } from "./limits.ts";

/**
 * The tightest of the limits on a chunk at `offset` in its block.
 *
 * @param declared The size that the client gave for the block or the file, if it gave one.
 * @param maxBytes The limit on the whole upload.
 * @param otherBytes What the upload's other blocks hold.
 */
export function sizeLimitAt(
  offset: number,
  declared: number | undefined,
  maxBytes: number,
  otherBytes: number,
): SizeLimit {
  const limits: SizeLimit[] = [
    {
      bytes: (declared ?? Number.POSITIVE_INFINITY) - offset,
      reason: "overrun",
      message: `The chunk runs past the declared size of ${declared} bytes.`,
    },
    {
      bytes: maxBytes - otherBytes - offset,
      reason: "too-large",
      message: tooLarge(maxBytes).message,
    },
    {
      bytes: MAX_CHUNK_BYTES,
      reason: "too-large",
      message: `A chunk is limited to ${MAX_CHUNK_BYTES} bytes.`,
    },
  ];
  return limits.reduce((tightest, limit) => (limit.bytes < tightest.bytes ? limit : tightest));
}
