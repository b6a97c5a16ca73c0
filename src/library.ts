// The `chunkgate` export. It loads in plain Node too, so nothing below may import `cloudflare:*`.

export type { Credentials } from "./auth/access.ts";
export { verifyCallback } from "./auth/callback.ts";
export { createUploadToken, type UploadTokenOptions } from "./auth/upload-token.ts";
export type { Env } from "./config/env.ts";
export { createGateway, type GatewayOptions } from "./gateway.ts";
export {
  createDownloadUrl,
  type DownloadUrlOptions,
} from "./protocols/s3/signatures/download-url.ts";
