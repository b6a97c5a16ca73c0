// `chunkgate/client`: resumable uploads over WCS block upload, for browsers and Node.

export { UploadError } from "./request.ts";
export type {
  Connection,
  Progress,
  Source,
  UploadOptions,
  UploadResult,
  UploadState,
} from "./types.ts";
export { discard, upload } from "./upload.ts";
