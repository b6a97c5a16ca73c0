import { addAbortSignal } from "node:stream";
import { formatBytes } from "../../client/meter.ts";
import type { Flags } from "../arguments.ts";
import { reportUploaded } from "./report.ts";
import { Uploader } from "./uploader.ts";

export async function putStandardInput(
  key: string,
  flags: Flags,
  signal: AbortSignal,
): Promise<void> {
  const uploader = new Uploader(flags, signal);
  const { bar } = uploader;
  await uploader.checkVacancy(key);
  // Otherwise Ctrl-C would wait for the next bytes of input.
  const input = addAbortSignal(signal, process.stdin);
  try {
    const result = await uploader.sendStream(key, input, (bytes) =>
      bar.update({ bytes, totalBytes: undefined, movedBytes: bytes }),
    );
    bar.say(`Uploaded ${formatBytes(result.size)}.`);
    reportUploaded("-", result, flags);
  } finally {
    bar.clear();
  }
}
