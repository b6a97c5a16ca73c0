import { Buffer } from "node:buffer";
import { MiB } from "../common/units.ts";
import { toBase64Url } from "./encoding.ts";
import type { TreeHash } from "./tree-hash.ts";

/** The vendor's "4MB": the unit of block sizes, and the leaf of the file hash. */
export const BLOCK_UNIT: number = 4 * MiB;

export function formatHash({ leafCount, root }: TreeHash): string {
  return toBase64Url(Buffer.from((leafCount === 1 ? "16" : "96") + root, "hex"));
}
