import Uppy from "@uppy/core";
import Tus, { type TusBody } from "@uppy/tus";
import { readUploadResult } from "chunkgate/client";
import { api } from "./page.ts";

/** Uploads one file, and gives its row's id. That is missing while the hook is still being tried. */
export async function uploadAttachment(
  file: File,
  caption: string,
  onProgress: (percent: number) => void,
): Promise<number | undefined> {
  const { token } = await api<{ token: string }>("token", "POST");
  const uppy = new Uppy<{ caption: string }, TusBody>({ meta: { caption } });
  uppy.use(Tus, {
    endpoint: "/files/tus/",
    headers: { Authorization: `Bearer ${token}` },
    // Otherwise the same file, chosen again, would resume the upload that has finished.
    removeFingerprintOnSuccess: true,
  });
  uppy.on("progress", onProgress);
  uppy.addFile(file);

  return new Promise((resolve, reject) => {
    uppy.on("upload-success", (_, response) => {
      resolve(idIn(readUploadResult(response.body?.xhr)?.result));
    });
    uppy.on("upload-error", (_, error, response) => {
      reject(new Error(response?.body?.xhr.responseText || error.message));
    });
    uppy.upload().catch(reject);
  });
}

/** `result` is what onUploadFinish returned. */
function idIn(result: unknown): number | undefined {
  return result instanceof Object && "id" in result ? Number(result.id) : undefined;
}
