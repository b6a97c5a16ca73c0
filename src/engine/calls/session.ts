// The calls that an upload's Durable Object serves, and what passes in them.

import type { Reason } from "../../common/errors.ts";
import type { MultipartRef } from "../../storage/multipart.ts";

import type { Range } from "../../storage/segments.ts";
import type {
  Block,
  ChunkIntent,
  FinishOrder,
  Receipt,
  Status,
  UploadSpec,
  Written,
} from "../types.ts";
import type { Answer, Caller } from "./call.ts";

/** `UploadSession` implements these, and says what each does. */
export interface SessionCalls {
  start(caller: Caller, spec: UploadSpec): Answer<Status>;
  getStatus(caller: Caller): Answer<Status>;
  listBlocks(caller: Caller, from: number, limit: number): Answer<Block[]>;
  admitChunk(caller: Caller, intent: ChunkIntent): Answer<WritePlan>;
  commitChunk(caller: Caller, report: Report): Answer<Written | undefined>;
  noteRefusedChunk(caller: Caller): Answer<void>;
  blocksToFinish(caller: Caller, request: string, create?: UploadSpec): Answer<Block[] | undefined>;
  finishUpload(caller: Caller, request: string, order?: FinishOrder): Answer<Receipt | undefined>;
  saveReply(caller: Caller, request: string, reply: string): Answer<string>;
  cancel(caller: Caller, evenIfFinished: boolean): Answer<void>;
  exportRanges(caller: Caller, offset: number): Answer<Range[]>;
  importRanges(caller: Caller, source: string, offset: number, ranges: Range[]): Answer<void>;
  endAsJoined(caller: Caller, receipt: Receipt | undefined): Answer<void>;
}

/** Names the finish of an upload that has only one block, whoever asks for it. */
export const WHOLE_UPLOAD = "";
export const RANGES_PER_CALL = 20_000;

/** A cell that the chunk covers whole, and can stream into as it arrives. */
export interface DirectCell {
  cell: number;
  part: number;
  /** Where it starts in the block. */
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
