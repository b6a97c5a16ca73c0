import { HOLE, type Range } from "../../../storage/segments.ts";
import type { Slice } from "../../calls/session.ts";
import type { BlockRow } from "../../rules/ordering.ts";
import { MAX_SEGMENT_BYTES } from "../state/buffer.ts";
import type { OpenUpload } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { discardSegments } from "./lifecycle.ts";

/** Points the block at the slices, after truncating it at `truncateAt` if that is given. */
export function writeSlices(
  store: Store,
  upload: OpenUpload,
  block: BlockRow,
  slices: Slice[],
  truncateAt: number | undefined,
): void {
  const { extents } = store;
  const { number } = block;
  const [first] = slices;
  const fillsBlock = block.capacity === null || block.capacity === first?.length;
  // No chunk will be appended to such a block, so it needs no buffered segment of its own.
  const isWholeBlock = truncateAt === 0 && fillsBlock;
  let size = truncateAt ?? block.size;
  const overwrittenSegments = size < block.size ? extents.remove(number, size) : [];
  for (const slice of slices) {
    const { offset, length } = slice;
    const range = slice.bytes
      ? store.buffer.append(upload, isWholeBlock ? undefined : number, slice.bytes)
      : { segment: slice.segment, start: 0, length };
    if (offset > size)
      append(store, number, size, { segment: HOLE, start: 0, length: offset - size });
    if (offset < size) overwrittenSegments.push(...extents.put(number, { ...range, offset }));
    else if (slice.bytes) appendBuffered(store, number, offset, range);
    else append(store, number, offset, range);
    size = Math.max(size, offset + length);
  }
  upload.size += size - block.size;
  store.blocks.save({ ...block, size, modifiedAt: Date.now() });
  discardSegments(store, upload, overwrittenSegments);
}

function append({ extents }: Store, block: number, offset: number, range: Range): void {
  extents.remove(block, offset);
  extents.put(block, { ...range, offset });
}

/** Records the extent at its segment's greatest length, so that later appends need no new row. */
function appendBuffered(store: Store, block: number, offset: number, range: Range): void {
  const [planned] = store.extents.ranges([{ block, offset, length: range.length }]);
  if (planned?.segment === range.segment && planned.start === range.start) return;
  append(store, block, offset, { ...range, length: MAX_SEGMENT_BYTES - range.start });
}
