import { GatewayError } from "../../common/errors.ts";
import { DAY_MS, GiB, MiB } from "../../common/units.ts";

// R2's own rules.
export const MIN_PART_BYTES: number = 5 * MiB;
export const MAX_WRITE_BYTES: number = 5 * GiB - 5 * MiB;
export const MAX_PARTS = 10_000;
/** R2 aborts a multipart upload after seven days, and a write-once upload has no other copy. */
export const MAX_WRITE_ONCE_LIFETIME_MS: number = 6 * DAY_MS;

export const MAX_CHUNK_BYTES: number = 5 * GiB;
/** Counts retries too. It keeps an upload's tables far below a Durable Object's 10 GB. */
export const MAX_CHUNKS = 2_000_000;
export const MAX_BLOCKS = 100_000;

export const RECEIPT_LIFETIME_MS: number = DAY_MS;

export function tooLarge(maxBytes: number): GatewayError {
  return new GatewayError("too-large", `The file is limited to ${maxBytes} bytes.`);
}
