import type { ListedUpload } from "chunkgate";
import { api, find, formatSize, newRow } from "./page.ts";

const REFRESH_MS = 3000;

export async function watchOpenUploads(): Promise<void> {
  find<HTMLElement>("#admin").hidden = false;
  setInterval(showOpenUploads, REFRESH_MS);
  await showOpenUploads();
}

async function showOpenUploads(): Promise<void> {
  const { uploads } = await api<{ uploads: ListedUpload[] }>("admin/uploads");
  find("#open-uploads").replaceChildren(...uploads.map(rowOf));
}

function rowOf({ id, key, size, totalSize, metadata }: ListedUpload): HTMLElement {
  const total = totalSize === null ? "an unknown size" : formatSize(totalSize);
  const row = newRow("#open-upload", `${metadata.user}: ${formatSize(size)} of ${total}`, key);
  find("button", row).addEventListener("click", async () => {
    await api(`admin/uploads/${id}`, "DELETE");
    await showOpenUploads();
  });
  return row;
}
