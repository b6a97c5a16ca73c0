// The calls that a key's Durable Object serves, and what passes in them.

import type { FileName } from "../../storage/buckets.ts";
import type { Answer, Caller } from "./call.ts";

/** `Publisher` implements these, and says what each does. */
export interface PublisherCalls {
  acquire(caller: Caller, request: LockRequest): Answer<void>;
  release(caller: Caller, id: string, isWritten: boolean): Answer<void>;
}

/** Asks for a key's lock, in order to write one version of its file. */
export interface LockRequest extends FileName {
  /** Names this attempt. */
  id: string;
  /** Attempts by one writer never overlap, so a later one takes over the lock of one that died. */
  writer: string;
  /** Of the version that will be written. */
  stamp: string;
  deleteAfterMs?: number;
}
