// `chunkgate/client`: resumable uploads over WCS block upload, for browsers and Node.

export { UploadError } from "./request.ts";
export type {
  Connection,
  Progress,
  Source,
  StoredFile,
  UploadOptions,
  UploadResult,
  UploadState,
} from "./types.ts";
export { discard, upload } from "./upload.ts";
export { readUploadResult } from "./upload-result.ts";
