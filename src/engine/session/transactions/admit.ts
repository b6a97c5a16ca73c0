// Admission: whether a chunk may be written, where, and into which cells.

import { GatewayError } from "../../../common/errors.ts";
import type { DirectCell, SizeLimit, WritePlan } from "../../calls/session.ts";
import { type ChunkShape, partNumber, refineGrid } from "../../rules/grid.ts";
import {
  MAX_BLOCKS,
  MAX_CHUNK_BYTES,
  MAX_CHUNKS,
  MAX_PARTS,
  MIN_PART_BYTES,
  tooLarge,
} from "../../rules/limits.ts";
import { type BlockRow, place, takesOver } from "../../rules/ordering.ts";
import type { ChunkIntent } from "../../types.ts";
import { type OpenUpload, stagingPrefix } from "../state/records.ts";
import type { Store } from "../state/store.ts";
import { cancelDraft } from "./drafts.ts";
import { keepAlive } from "./expiry.ts";
import { requireOpen } from "./lifecycle.ts";

/** Each costs the Worker up to three calls, of the 1,000 that it may make. */
const MAX_DIRECT_CELLS = 200;

export function admit(store: Store, upload: OpenUpload, intent: ChunkIntent): WritePlan {
  requireOpen(upload);
  if (intent.block >= MAX_BLOCKS || upload.leaseCount >= MAX_CHUNKS) {
    const limits = `${MAX_BLOCKS} blocks and ${MAX_CHUNKS} chunks`;
    throw new GatewayError("too-large", `An upload is limited to ${limits}.`);
  }
  const { placement, length } = intent;
  const block = store.blocks.get(intent.block);
  const position = place(placement, block, () => store.blocks.chain(block));
  const { offset, capacity } = position;
  const maxBytes = Math.min(
    upload.spec.maxBytes ?? Number.MAX_SAFE_INTEGER,
    intent.maxBytes ?? Number.MAX_SAFE_INTEGER,
  );
  if (intent.totalSize !== undefined) declareSize(upload, intent.totalSize, maxBytes);
  if ((capacity ?? 0) > maxBytes) throw tooLarge(maxBytes);
  const sizeLimit = sizeLimitAt(upload, block, offset, capacity, maxBytes);
  if ((length ?? 0) > sizeLimit.bytes) throw new GatewayError(sizeLimit.reason, sizeLimit.message);

  const lease = ++upload.leaseCount;
  store.leases.save({ id: lease, block: block.number, placement, position, maxBytes, end: offset });
  if (takesOver(placement)) store.blocks.save({ ...block, lease });
  keepAlive(upload);
  cancelDraft(upload);

  const chunk = { block: block.number, offset, length: length ?? 0, capacity };
  updateGrid(store, upload, chunk);
  const cells = directCells(upload, chunk);
  for (const { cell, part } of cells) store.cells.forget(cell, part);
  // A request that keeps a cut body reports after each cell, and so claims one at a time.
  const claimed = cells.at(intent.keepIfCut ? 0 : -1);
  if (claimed) upload.attemptedCells = claimed.cell + 1;

  return {
    uploadId: upload.id,
    lease,
    segmentPrefix: `${stagingPrefix(upload)}${lease}-`,
    offset,
    sizeLimit,
    cells,
    writeOnce: upload.spec.packing === "write-once",
    leafSize: upload.spec.leafSize,
  };
}

/** Takes in what a chunk shows of the file's shape, and queues a repack if the guess changes. */
export function updateGrid(store: Store, upload: OpenUpload, chunk: ChunkShape): void {
  if (!upload.spec.destination) return;
  const before = upload.grid;
  const { cellSize, stride } = refineGrid(before, upload.spec, chunk);
  upload.grid = { cellSize, stride };
  if (cellSize === 0 || (cellSize === before.cellSize && stride === before.stride)) return;
  const cellCount = Math.min(Math.floor(upload.size / cellSize), MAX_PARTS);
  for (let cell = 0; cell < cellCount; cell++) store.cells.enqueue(cell);
}

function declareSize(upload: OpenUpload, totalSize: number, maxBytes: number): void {
  const declared = upload.spec.totalSize ?? totalSize;
  if (totalSize !== declared) {
    throw new GatewayError("malformed", `The file's size was already declared as ${declared}.`);
  }
  if (totalSize < upload.size) {
    throw new GatewayError(
      "malformed",
      `The declared size is below the ${upload.size} bytes stored.`,
    );
  }
  if (totalSize > maxBytes) throw tooLarge(maxBytes);
  upload.spec.totalSize = totalSize;
}

/** The tightest of the limits on a chunk at `offset`. */
function sizeLimitAt(
  upload: OpenUpload,
  block: BlockRow,
  offset: number,
  capacity: number | undefined,
  maxBytes: number,
): SizeLimit {
  const declared = capacity ?? upload.spec.totalSize;
  const limits: SizeLimit[] = [
    {
      bytes: (declared ?? Number.POSITIVE_INFINITY) - offset,
      reason: "overrun",
      message: `The chunk runs past the declared size of ${declared} bytes.`,
    },
    {
      bytes: maxBytes - (upload.size - block.size) - offset,
      reason: "too-large",
      message: tooLarge(maxBytes).message,
    },
    {
      bytes: MAX_CHUNK_BYTES,
      reason: "too-large",
      message: `A chunk is limited to ${MAX_CHUNK_BYTES} bytes.`,
    },
  ];
  return limits.reduce((tightest, limit) => (limit.bytes < tightest.bytes ? limit : tightest));
}

function directCells({ grid, spec, attemptedCells }: OpenUpload, chunk: ChunkShape): DirectCell[] {
  const { cellSize, stride } = grid;
  const fileSize = spec.totalSize ?? Number.POSITIVE_INFINITY;
  // A small file takes fewer calls as one `put` than as a multipart upload.
  if (cellSize === 0 || fileSize < MIN_PART_BYTES) return [];
  const blockStart = chunk.block * stride;
  const start = blockStart + chunk.offset;
  const first = Math.max(
    Math.ceil(start / cellSize),
    spec.packing === "write-once" ? attemptedCells : 0,
  );
  const cells: DirectCell[] = [];
  for (let cell = first; cells.length < MAX_DIRECT_CELLS; cell++) {
    const length = Math.min(cellSize, fileSize - cell * cellSize);
    const part = partNumber(spec, cell, "direct");
    if (length <= 0 || cell * cellSize + length > start + chunk.length || part > MAX_PARTS) break;
    cells.push({ cell, part, offset: cell * cellSize - blockStart, length });
  }
  return cells;
}
