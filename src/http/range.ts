import { GatewayError } from "../common/errors.ts";

export interface ByteRange {
  offset: number;
  length: number;
}

/**
 * The one range that a `Range` header asks for. Anything else in the header means the whole
 * file, as RFC 9110 section 14.2 allows.
 */
export function parseRange(header: string | null, size: number): ByteRange | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(header?.replace(/\s/g, "") ?? "") ?? [];
  if (!from && !to) return undefined;
  if (from && to && Number(to) < Number(from)) return undefined;
  const offset = from ? Number(from) : Math.max(0, size - Number(to));
  const end = from && to ? Math.min(Number(to) + 1, size) : size;
  if (offset < size) return { offset, length: end - offset };
  throw new GatewayError("bad-range", `The range lies outside the file's ${size} bytes.`, {
    headers: { "Content-Range": `bytes */${size}` },
  });
}
