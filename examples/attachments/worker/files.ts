import { createGateway } from "chunkgate";
import { bytesUsedBy, saveAttachment } from "./database.ts";
import type { AppEnv } from "./env.ts";

const QUOTA_BYTES = 100_000_000;

// At the top level, so that the Durable Objects find onUploadFinish too.
export const files = createGateway<AppEnv>({
  basePath: "/files",
  // s3 serves the download links.
  protocols: ["tus", "s3"],

  async onUploadCreate(upload, { env }) {
    const used = await bytesUsedBy(env.DB, upload.metadata.user);
    if (used + (upload.size ?? 0) > QUOTA_BYTES) return { refuse: "You are over your quota." };
  },

  async onUploadFinish(file, { env }) {
    return { id: await saveAttachment(env.DB, file) };
  },
});
