// R2's binding throws plain errors whose message ends in a code, such as "(10024)".

function codeOf(error: unknown): number | undefined {
  const code = error instanceof Error ? /\((\d+)\)$/.exec(error.message)?.[1] : undefined;
  return code === undefined ? undefined : Number(code);
}

/** The multipart upload was completed, aborted, or timed out after R2's seven days. */
export function isMultipartGone(error: unknown): boolean {
  return codeOf(error) === 10024;
}

/** A part was replaced or destroyed since its etag was given out. */
export function isPartGone(error: unknown): boolean {
  return codeOf(error) === 10025;
}

/** The key was written less than a second ago. */
export function isRateLimited(error: unknown): boolean {
  return codeOf(error) === 10058;
}

/** A Durable Object has too much to do, and a retry would add to it. */
export function isOverloaded(error: unknown): boolean {
  return error instanceof Error && "overloaded" in error;
}

export class UnreachableObject extends Error {}

/** R2, a Durable Object or the network to them failed, rather than this code or the client. */
export function isPassingError(error: unknown): boolean {
  if (codeOf(error) !== undefined || error instanceof UnreachableObject) return true;
  return error instanceof Error && /network connection lost|internal error/i.test(error.message);
}
