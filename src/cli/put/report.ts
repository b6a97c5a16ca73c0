// What put prints on standard output.

import type { UploadResult } from "../../client/index.ts";
import type { Flags } from "../arguments.ts";
import { printJson } from "../output.ts";
import type { LocalFile } from "./plan.ts";

export const RESUME_HINT = "Progress is saved. Run put again to resume.";

export function reportUploaded(path: string, { reply, ...file }: UploadResult, flags: Flags): void {
  printJson(flags.json ? { status: "uploaded", path, ...file } : reply);
}

export function reportSkipped(file: LocalFile, flags: Flags): void {
  if (flags.json) printJson({ status: "skipped", ...file });
}

export function reportFailed(file: LocalFile, error: string, flags: Flags): void {
  if (flags.json) printJson({ status: "failed", ...file, error });
}
