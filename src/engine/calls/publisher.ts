import type { FileName } from "../../storage/buckets.ts";

export interface Claim extends FileName {
  stamp: string;
  deleteAfterMs: number | undefined;
}

/** After a failed write, for one, it is unknown whose file is there. */
export type Turn = "written" | "refused" | "unknown";

export interface PublisherCalls {
  exclusively(claim: Claim, write: () => Promise<Turn>): Promise<void>;
}
