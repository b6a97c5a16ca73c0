// The `chunkgate` export. It loads in plain Node too, so nothing below may import `cloudflare:*`.

export type { Credentials } from "./auth/access.ts";
export { verifyCallback } from "./auth/callback.ts";
export { createUploadToken, type UploadTokenOptions } from "./auth/upload-token.ts";
export type { Env } from "./env.ts";
export { createGateway, type GatewayOptions } from "./gateway.ts";
export { createDownloadUrl, type DownloadUrlOptions } from "./protocols/obs/download-url.ts";
