import { type Bytes, readStored, zeros } from "../bytes/stream.ts";
import { GatewayError } from "../common/errors.ts";
import { withRetries } from "./retry.ts";

/** Some bytes of a segment: an object in `STAGING` that is written once. */
export interface Range {
  segment: string;
  start: number;
  length: number;
}

/** Stands for a gap that a client left, and reads as zeros. */
export const HOLE = "";

/** Streams ranges in order, asking for each while the one before it is being read. */
export async function* readRanges(staging: R2Bucket, ranges: Range[]): Bytes {
  const open = async (range: Range | undefined): Promise<R2ObjectBody | null> => {
    if (!range || range.segment === HOLE) return null;
    const options = { range: { offset: range.start, length: range.length } };
    return withRetries(() => staging.get(range.segment, options));
  };
  let upcoming = open(ranges[0]);
  try {
    for (const [index, range] of ranges.entries()) {
      const object = await upcoming;
      upcoming = open(ranges[index + 1]);
      upcoming.catch(() => {});
      if (object) yield* readStored(object.body, range.length);
      else if (range.segment === HOLE) yield* zeros(range.length);
      else
        throw new GatewayError("lost", "Storage no longer has part of this upload. Start again.");
    }
  } finally {
    await upcoming.then((object) => object?.body.cancel()).catch(() => {});
  }
}
