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

/** A Durable Object call failed in a way that a fresh stub may not. */
export function isRetryableCall(error: unknown): boolean {
  if (!(error instanceof Error) || "overloaded" in error) return false;
  return "retryable" in error || "durableObjectReset" in error;
}

/** The platform failed, rather than this code or the client. */
export function isPlatformFault(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  if (codeOf(error) !== undefined || isRetryableCall(error) || "overloaded" in error) return true;
  return /network connection lost|internal error/i.test(error.message);
}
