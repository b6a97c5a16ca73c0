// The arithmetic of where bytes lie: in a block, in the file and in segments. No I/O.

import { HOLE, type Range } from "../../storage/segments.ts";

/** A range, placed in a block. A block's extents never overlap and leave no gap. */
export interface Extent extends Range {
  offset: number;
}

/** Some bytes of a block. */
export interface Span {
  block: number;
  offset: number;
  length: number;
}

/** Tells which spans make up the file's bytes from `start` up to `end`. */
export type Layout = (start: number, end: number) => Span[];

/** The part of an extent that lies from `from` up to `to` in its block, if any. */
export function clip(extent: Extent, from: number, to: number): Extent | undefined {
  const offset = Math.max(extent.offset, from);
  const length = Math.min(extent.offset + extent.length, to) - offset;
  if (length <= 0) return undefined;
  return { segment: extent.segment, start: extent.start + offset - extent.offset, offset, length };
}

/** What is left of an extent once the bytes from `from` up to `to` are taken out. */
export function without(extent: Extent, from: number, to: number): Extent[] {
  const sides = [clip(extent, 0, from), clip(extent, to, Number.POSITIVE_INFINITY)];
  return sides.filter((side) => side !== undefined);
}

/** Joins neighbours that one read can fetch. */
export function* coalesce(ranges: Iterable<Range>): Iterable<Range> {
  let run: Range | undefined;
  for (const { segment, start, length } of ranges) {
    if (run?.segment === segment && (segment === HOLE || run.start + run.length === start)) {
      run.length += length;
    } else {
      if (run) yield run;
      run = { segment, start, length };
    }
  }
  if (run) yield run;
}

export function lengthOf(pieces: { length: number }[]): number {
  return pieces.reduce((sum, piece) => sum + piece.length, 0);
}

/** The layout before the finish: every block is assumed to hold `stride` bytes. */
export function guessedLayout(stride: number): Layout {
  if (stride === 0) return (start, end) => [{ block: 0, offset: start, length: end - start }];
  return (start, end) => {
    const spans: Span[] = [];
    for (let at = start; at < end; ) {
      const offset = at % stride;
      const length = Math.min(stride - offset, end - at);
      spans.push({ block: Math.floor(at / stride), offset, length });
      at += length;
    }
    return spans;
  };
}

/** A block that is part of the file. */
export type FileBlock = [block: number, size: number];

/** The layout of these blocks, joined. */
export function finalLayout(fileBlocks: FileBlock[]): Layout {
  let size = 0;
  const placed = fileBlocks.map(([block, length]) => {
    size += length;
    return { block, start: size - length, end: size };
  });
  return (start, end) => {
    const spans: Span[] = [];
    const first = firstWhere(placed, (placedBlock) => placedBlock.end > start);
    const beyond = firstWhere(placed, (placedBlock) => placedBlock.start >= end);
    for (const placedBlock of placed.slice(first, beyond)) {
      const from = Math.max(start, placedBlock.start);
      const length = Math.min(end, placedBlock.end) - from;
      if (length > 0)
        spans.push({ block: placedBlock.block, offset: from - placedBlock.start, length });
    }
    return spans;
  };
}

/** Binary search, for a test that holds from some item on. */
function firstWhere<T>(items: T[], holds: (item: T) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (holds(items[middle] as T)) high = middle;
    else low = middle + 1;
  }
  return low;
}
