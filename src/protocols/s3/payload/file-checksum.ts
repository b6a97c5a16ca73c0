// The one checksum that a file keeps, and how replies show it.

import type { Prefix } from "../request.ts";
import { type Checksum, elementName, findAlgorithm } from "./checksums.ts";

export type ChecksumType = "COMPOSITE" | "FULL_OBJECT";

export interface FileChecksum {
  algorithm: Checksum;
  /** In base64. A composite one ends in "-" and the number of parts. */
  value: string;
}

export function formatChecksum({ algorithm, value }: FileChecksum): string {
  return `${algorithm}:${value}`;
}

/** Gives nothing for other text, which a file that was not stored by the gateway may have. */
export function parseChecksum(stored: string | undefined): FileChecksum | undefined {
  const [, name, value] = /^(\w+):([\w+/=]+(?:-\d+)?)$/.exec(stored ?? "") ?? [];
  const algorithm = findAlgorithm(name);
  return algorithm && value ? { algorithm, value } : undefined;
}

export function typeOf({ value }: FileChecksum): ChecksumType {
  return value.includes("-") ? "COMPOSITE" : "FULL_OBJECT";
}

export function checksumHeaders(
  prefix: Prefix,
  checksum: FileChecksum | undefined,
): Record<string, string> {
  if (!checksum) return {};
  return {
    [`${prefix}checksum-${checksum.algorithm}`]: checksum.value,
    [`${prefix}checksum-type`]: typeOf(checksum),
  };
}

export function checksumElements(checksum: FileChecksum | undefined): Record<string, string> {
  if (!checksum) return {};
  return { [elementName(checksum.algorithm)]: checksum.value, ChecksumType: typeOf(checksum) };
}
