/** Some bytes of a segment: an object in `STAGING` that is written once, or one still in a session's buffer. */
export interface Range {
  segment: string;
  start: number;
  length: number;
}

/** Stands for a gap that a client left, and reads as zeros. */
export const HOLE = "";
