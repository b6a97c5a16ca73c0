import { type FileHandle, open } from "node:fs/promises";
import type { Source } from "../../client/index.ts";
import { fileError } from "../errors.ts";

/** Keeps a file open while `use` runs. Not `openAsBlob`, which some Nodes cut off at 4 GiB. */
export async function withFile<T>(path: string, use: (file: Source) => Promise<T>): Promise<T> {
  let handle: FileHandle | undefined;
  try {
    handle = await open(path);
    return await use(await sourceOf(handle));
  } catch (error) {
    throw fileError("read", path, error);
  } finally {
    await handle?.close();
  }
}

async function sourceOf(handle: FileHandle): Promise<Source> {
  async function read(start: number, end: number): Promise<ArrayBuffer> {
    const bytes = new Uint8Array(end - start);
    const { bytesRead } = await handle.read(bytes, 0, bytes.length, start);
    return bytesRead === bytes.length ? bytes.buffer : bytes.buffer.slice(0, bytesRead);
  }
  const { size } = await handle.stat();
  return { size, slice: (start, end) => ({ arrayBuffer: () => read(start, end) }) };
}
