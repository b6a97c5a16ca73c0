// What the listings have in common: paging, grouping by a delimiter, and encoding.

import { utf8Length } from "../../bytes/encoding.ts";
import { encodePath } from "../../bytes/url.ts";
import { requireCount } from "../../http/numbers.ts";
import { s3Error } from "./errors.ts";
import type { SignedCall } from "./request.ts";

const MAX_PAGE_SIZE = 1000;
const MAX_PARAMETER_BYTES = 1024;
/** A listing that skips much may need many R2 calls. It then ends early, marked as truncated. */
export const MAX_R2_PAGES = 100;

export function pageSize({ url }: SignedCall, name: string): number {
  return Math.min(
    requireCount(url.searchParams.get(name) || String(MAX_PAGE_SIZE), name),
    MAX_PAGE_SIZE,
  );
}

/** A parameter that holds a key, or part of one. */
export function keyParameter({ url }: SignedCall, name: string): string {
  const value = url.searchParams.get(name) ?? "";
  if (utf8Length(value) > MAX_PARAMETER_BYTES) {
    throw s3Error("InvalidArgument", `${name} is longer than any key.`);
  }
  return value;
}

export function encoderOf({ url }: SignedCall): {
  encode: (key: string) => string;
  EncodingType: "url" | undefined;
} {
  const type = url.searchParams.get("encoding-type")?.toLowerCase();
  if (type && type !== "url") throw s3Error("InvalidArgument", 'encoding-type can only be "url".');
  return type
    ? { encode: encodePath, EncodingType: "url" }
    : { encode: (key) => key, EncodingType: undefined };
}

/** The common prefix that `key` is rolled up into, if any. */
export function groupOf(key: string, prefix: string, delimiter: string): string | undefined {
  const at = delimiter && key.startsWith(prefix) ? key.indexOf(delimiter, prefix.length) : -1;
  return at < 0 ? undefined : key.slice(0, at + delimiter.length);
}
