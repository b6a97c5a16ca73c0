import type { Env } from "../config/env.ts";
import { type FileName, locate } from "./buckets.ts";

/** An R2 multipart upload. */
export interface MultipartRef extends FileName {
  id: string;
}

export function resumeMultipart(env: Env, ref: MultipartRef): R2MultipartUpload {
  const { r2, path } = locate(env, ref);
  return r2.resumeMultipartUpload(path, ref.id);
}
