import type { Algorithm } from "../../bytes/digest.ts";
import { GatewayError } from "../../common/errors.ts";
import { type FileName, RESERVED_PREFIX } from "../../storage/buckets.ts";

const HEX_LENGTHS = new Map<string, number>([
  ["sha1", 40],
  ["sha224", 56],
  ["sha256", 64],
]);

/** No other protocol can write here, so a blob always matches its ref. */
export const BLOB_PREFIX: string = `${RESERVED_PREFIX}blobs/`;

export interface Ref {
  text: string;
  /** Missing for a digest that is not known here. No such blob can exist. */
  algorithm: Algorithm | undefined;
  hex: string;
}

export function parseRef(text: string | undefined = ""): Ref {
  const [, name = "", hex] = /^([a-z][a-z0-9]{0,31})-([0-9a-f]{1,256})$/.exec(text) ?? [];
  const length = HEX_LENGTHS.get(name);
  if (!hex || hex.length !== (length ?? hex.length)) {
    throw new GatewayError("malformed", `"${text.slice(0, 100)}" is not a blob ref.`);
  }
  return { text, hex, algorithm: length ? (name as Algorithm) : undefined };
}

export function blobName(bucket: string, { text }: Ref): FileName {
  return { bucket, key: BLOB_PREFIX + text };
}
