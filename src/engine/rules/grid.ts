// How a file is cut into cells, each of which becomes one R2 part. No I/O.

import { MiB } from "../../common/units.ts";
import type { DirectCell, UploadSpec } from "../types.ts";
import { type FileBlock, lengthOf } from "./layout.ts";
import { MAX_PARTS, MAX_WRITE_BYTES, MIN_PART_BYTES } from "./limits.ts";

export const DEFAULT_CELL_BYTES: number = 8 * MiB;
/** Larger chunks span several cells, so that a cut loses little and the finish copies little. */
const MAX_MATCHED_CHUNK_BYTES = 128 * MiB;

/** Enough for the largest chunk. Each costs the Worker up to three of its 10,000 subrequests. */
const MAX_DIRECT_CELLS = 1024;

/** The best guess so far. A wrong one costs a repack and nothing else. */
export interface Grid {
  /** 0 while nothing can be packed. */
  cellSize: number;
  /** How far apart blocks start in the file; 0 if there is one block. */
  stride: number;
}

/** What one chunk shows about the file's shape. */
export interface ChunkShape {
  block: number;
  offset: number;
  /** 0 if it is not known yet. */
  length: number;
  capacity: number | undefined;
}

type PackingSpec = Pick<UploadSpec, "packing" | "leafSize" | "totalSize">;

export function refineGrid(grid: Grid, shape: PackingSpec, chunk: ChunkShape): Grid {
  // The last block is the short one and may come first, so the largest is the best guess.
  if (shape.packing === "by-block") {
    const stride = Math.max(grid.stride, chunk.length);
    return { stride, cellSize: isPartSize(stride) ? stride : 0 };
  }
  const unit = shape.leafSize ?? 1;
  const stride = Math.max(grid.stride, Math.ceil((chunk.capacity ?? 0) / unit) * unit);
  const end = shape.totalSize ?? chunk.block * stride + chunk.offset + chunk.length;
  const cellSize = grid.cellSize || firstCellSize(shape, chunk.length);
  return { stride, cellSize: widenToFit(cellSize, end, shape) };
}

/** The cells, from `firstCell` on, that a chunk covers whole. */
export function directCells(
  { cellSize, stride }: Grid,
  shape: PackingSpec,
  chunk: ChunkShape,
  firstCell: number,
): DirectCell[] {
  const fileSize = shape.totalSize ?? Number.POSITIVE_INFINITY;
  // A small file takes fewer calls as one `put` than as a multipart upload.
  if (cellSize === 0 || fileSize < MIN_PART_BYTES) return [];
  const blockStart = chunk.block * stride;
  const start = blockStart + chunk.offset;
  const cells: DirectCell[] = [];
  const first = Math.max(Math.ceil(start / cellSize), firstCell);
  for (let cell = first; cells.length < MAX_DIRECT_CELLS; cell++) {
    const length = Math.min(cellSize, fileSize - cell * cellSize);
    const part = partNumber(shape, cell, "direct");
    if (length <= 0 || cell * cellSize + length > start + chunk.length || part > MAX_PARTS) break;
    cells.push({ cell, part, offset: cell * cellSize - blockStart, length });
  }
  return cells;
}

/** The cell size to finish with, and whether the cells are exactly the blocks. */
export function finalCells(
  grid: Grid,
  shape: PackingSpec,
  fileBlocks: FileBlock[],
): { cellSize: number; areBlocks: boolean } {
  const sizes = fileBlocks.map(([, length]) => ({ length }));
  const [first = 0, last = 0] = [sizes[0]?.length, sizes.at(-1)?.length];
  const areBlocks =
    shape.packing === "by-block" &&
    isPartSize(first) &&
    sizes.slice(0, -1).every(({ length }) => length === first) &&
    last > 0 &&
    last <= first;
  if (areBlocks) return { cellSize: first, areBlocks };
  const guess = shape.packing === "by-block" ? 0 : grid.cellSize;
  return { cellSize: widenToFit(guess || DEFAULT_CELL_BYTES, lengthOf(sizes), shape), areBlocks };
}

/**
 * R2 destroys a part when a later write to its number fails. So where a part is the only copy,
 * its number is used once: a cell gets one number for its single direct attempt, and another
 * for being packed from segments.
 */
export function partNumber(shape: PackingSpec, cell: number, source: "direct" | "packed"): number {
  if (shape.packing !== "write-once") return cell + 1;
  return 2 * cell + (source === "direct" ? 2 : 1);
}

function firstCellSize({ leafSize = 1, totalSize }: PackingSpec, chunkLength: number): number {
  const isWorthMatching =
    chunkLength >= MIN_PART_BYTES &&
    chunkLength <= MAX_MATCHED_CHUNK_BYTES &&
    chunkLength % leafSize === 0 &&
    chunkLength !== totalSize;
  return isWorthMatching ? chunkLength : DEFAULT_CELL_BYTES;
}

function widenToFit(cellSize: number, fileSize: number, shape: PackingSpec): number {
  const maxCells = shape.packing === "write-once" ? MAX_PARTS / 2 : MAX_PARTS;
  let size = cellSize;
  while (size * maxCells < fileSize && isPartSize(size * 2)) size *= 2;
  return size;
}

function isPartSize(size: number): boolean {
  return size >= MIN_PART_BYTES && size <= MAX_WRITE_BYTES;
}
