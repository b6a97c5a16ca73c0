// Joining uploads into one without copying: the new upload points to the segments of the others.

import { GatewayError } from "../../../common/errors.ts";
import type { Range } from "../../../storage/segments.ts";
import { RANGES_PER_CALL } from "../../calls/session.ts";
import type { OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { keepAlive } from "./expiry.ts";
import { startFinishIfComplete } from "./start-finish.ts";

/** The next ranges of an upload that has all its bytes, and is only staged. */
export function exportRanges(store: Store, upload: OpenUpload, offset: number): Range[] {
  if (upload.spec.destination || upload.size !== upload.spec.totalSize) {
    throw new GatewayError("malformed", "Only complete partial uploads can be joined.");
  }
  keepAlive(upload);
  const ranges: Range[] = [];
  for (const range of store.blocks.ranges([{ block: 0, offset, length: upload.size - offset }])) {
    if (ranges.push(range) === RANGES_PER_CALL) break;
  }
  return ranges;
}

/** Adds another upload's ranges at `offset`. Adding them twice changes nothing. */
export function importRanges(
  store: Store,
  upload: OpenUpload,
  source: string,
  offset: number,
  ranges: Range[],
): void {
  upload.sources = [...new Set(upload.sources).add(source)];
  if (offset !== upload.size || upload.finishing) return;
  for (const range of ranges) {
    store.blocks.put(0, { ...range, offset: upload.size });
    upload.size += range.length;
  }
  store.blocks.save({ ...store.blocks.get(0), size: upload.size });
  startFinishIfComplete(store, upload);
}
