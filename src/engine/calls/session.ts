import type { Range } from "../../storage/segments.ts";
import type {
  Block,
  ChunkIntent,
  DirectCell,
  FinishOrder,
  Receipt,
  Status,
  UploadSpec,
  WritePlan,
  Written,
} from "../types.ts";
import type { Answer, Caller } from "./call.ts";

/** `UploadSession` implements these, and says what each does. */
export interface SessionCalls {
  start(caller: Caller, spec: UploadSpec): Answer<Status>;
  getStatus(caller: Caller, isResuming: boolean): Answer<Status>;
  listBlocks(caller: Caller, from: number, limit: number): Answer<Block[]>;
  admitChunk(caller: Caller, intent: ChunkIntent): Answer<WritePlan>;
  commitChunk(caller: Caller, commit: Commit): Answer<Written | undefined>;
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

/** A stretch of the chunk that was stored in one go. */
export interface Slice {
  offset: number;
  length: number;
  /** Its key in `STAGING` or, if it was not staged, just its name. */
  segment: string;
  isStaged: boolean;
  packed?: { cell: number; part: number; etag: string; leaves: string };
}

/** What a request has stored since its last commit. */
export interface Commit extends Pick<WritePlan, "uploadId" | "lease"> {
  /** `partial` has more to follow. `cut` keeps what arrived, and `failed` throws it away. */
  kind: "partial" | "whole" | "cut" | "failed";
  slices: Slice[];
  digest: string;
  multipartId: string | undefined;
  /** Direct cells whose part may have been damaged. */
  failedCells: DirectCell[];
  isMultipartGone: boolean;
}
