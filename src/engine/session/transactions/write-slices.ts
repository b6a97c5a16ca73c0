import { HOLE, type Range } from "../../../storage/segments.ts";
import type { Slice } from "../../calls/session.ts";
import type { BlockRow } from "../../rules/ordering.ts";
import { MAX_SEGMENT_BYTES } from "../state/buffer.ts";
import type { OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { discardSegments } from "./lifecycle.ts";

/** Points the block at the slices, after cutting it short at `cutAt` if that is given. */
export function writeSlices(
  store: Store,
  upload: OpenUpload,
  block: BlockRow,
  slices: Slice[],
  cutAt: number | undefined,
): void {
  const { extents } = store;
  const { number } = block;
  // No more chunks follow one that replaces its block or fills it.
  const isWholeBlock = cutAt === 0 && slices[0]?.length === (block.capacity ?? slices[0]?.length);
  let size = cutAt ?? block.size;
  const covered = size < block.size ? extents.cut(number, size) : [];
  for (const slice of slices) {
    const { offset, length } = slice;
    const range = slice.bytes
      ? store.buffer.append(upload, isWholeBlock ? undefined : number, slice.bytes)
      : { segment: slice.segment, start: 0, length };
    if (offset > size)
      append(store, number, size, { segment: HOLE, start: 0, length: offset - size });
    if (offset < size) covered.push(...extents.put(number, { ...range, offset }));
    else if (slice.bytes) appendBuffered(store, number, offset, range);
    else append(store, number, offset, range);
    size = Math.max(size, offset + length);
  }
  upload.size += size - block.size;
  store.blocks.save({ ...block, size, modifiedAt: Date.now() });
  discardSegments(store, upload, covered);
}

function append({ extents }: Store, block: number, offset: number, range: Range): void {
  extents.cut(block, offset);
  extents.put(block, { ...range, offset });
}

/** The extent is made as long as its segment can grow, so that the next chunks need write none. */
function appendBuffered(store: Store, block: number, offset: number, range: Range): void {
  const [planned] = store.extents.ranges([{ block, offset, length: range.length }]);
  if (planned?.segment === range.segment && planned.start === range.start) return;
  append(store, block, offset, { ...range, length: MAX_SEGMENT_BYTES - range.start });
}
