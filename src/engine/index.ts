// The engine, as protocols see it. They import nothing else from this folder.

export {
  MAX_BLOCKS,
  MAX_CHUNK_BYTES,
  MAX_PARTS,
  MAX_WRITE_ONCE_LIFETIME_MS,
  tooLarge,
} from "./rules/limits.ts";
export type {
  Block,
  Chunk,
  ChunkIntent,
  Destination,
  FinishOrder,
  Receipt,
  Status,
  UploadSpec,
} from "./types.ts";
export { avoidConflict, checkDestination } from "./worker/destination.ts";
export { fileHolds } from "./worker/repeats.ts";
export { Upload } from "./worker/upload.ts";
export { storeWholeFile } from "./worker/whole-file.ts";
