// A job's state in words.

import { formatBytes } from "../../../client/meter.ts";
import type { Job } from "../uploads/job.ts";

export interface Description {
  status: string;
  detail: string;
}

/** A failed job is described by its problem instead. */
export function describe(job: Job): Description {
  const { file, progress } = job;
  const size = formatBytes(file.size);
  const storedBytes = progress?.storedBytes ?? 0;
  const share =
    storedBytes > 0 ? `${Math.floor((100 * storedBytes) / file.size)}% of ${size}` : size;
  switch (job.phase) {
    case "waiting":
      return { status: "Waiting", detail: share };
    case "running":
      return { status: runningStatus(job), detail: share };
    case "paused":
      return { status: "Paused", detail: share };
    case "done":
      return { status: "Uploaded", detail: size + otherName(job) };
    case "replaced":
      return { status: "Replaced", detail: "A later file took its place." };
    default:
      return { status: "Cancelled", detail: "" };
  }
}

function runningStatus(job: Job): string {
  if (job.isRetrying) return "Connection lost, retrying";
  return job.isFullySent ? "Finishing" : "Uploading";
}

function otherName({ path, result }: Job): string {
  const key = result?.key;
  return !key || `/${key}`.endsWith(`/${path}`) ? "" : `, as ${key.split("/").at(-1)}`;
}
