// What passes between the Worker, which has a chunk's bytes, and the upload's object, which has
// the say over them.

import type { Reason } from "../../common/errors.ts";
import type { MultipartRef } from "../session/state/records.ts";

/** A cell that the chunk covers whole, and can stream into as it arrives. */
export interface DirectCell {
  cell: number;
  part: number;
  /** Where it starts in the track. */
  offset: number;
  length: number;
}

/** An admitted chunk. */
export interface WritePlan {
  uploadId: string;
  lease: number;
  /** Starts the key of each segment that it writes. */
  segmentPrefix: string;
  offset: number;
  /** The most that the chunk may hold, and what to say if it holds more. */
  sizeLimit: SizeLimit;
  /** Where `cells` go. Without it they are only staged. */
  multipart?: MultipartRef;
  cells: DirectCell[];
  /** Whether direct cells go without a staged copy. */
  writeOnce: boolean;
  leafSize: number | undefined;
}

export interface SizeLimit {
  bytes: number;
  reason: Reason;
  message: string;
}

/** A stretch of the chunk that was stored in one go. */
export interface Slice {
  offset: number;
  length: number;
  /** Its key in `STAGING` or, if it was not staged, just its name. */
  segment: string;
  isStaged: boolean;
  packed?: { cell: number; part: number; etag: string; leaves: string };
}

/** What a request has stored since its last report. */
export interface Report extends Pick<WritePlan, "uploadId" | "lease"> {
  /** `partial` has more to follow. `cut` keeps what arrived, and `failed` throws it away. */
  kind: "partial" | "whole" | "cut" | "failed";
  slices: Slice[];
  digest: string;
  multipartId: string | undefined;
  /** Direct cells whose part may have been damaged. */
  failedCells: DirectCell[];
  isMultipartGone: boolean;
}
