/** Why shared code turns a request down. Each protocol words these in its own way. */
export type Reason =
  | "malformed"
  | "bad-key"
  | "metadata-too-large"
  | "unauthenticated"
  | "forbidden"
  | "no-such-bucket"
  | "no-such-upload"
  | "wrong-offset" // The chunk does not start where its ordering rule says.
  | "stale-link" // The chunk does not follow on from a recent one.
  | "overrun" // The chunk runs past a size that the client itself declared.
  | "too-large" // A limit of the token or the gateway is exceeded.
  | "superseded" // A newer request took over.
  | "closed" // The upload is finishing or finished.
  | "changed" // A track was rewritten while the finish was being prepared.
  | "exists"
  | "body-cut"
  | "body-idle"
  | "lost" // Storage dropped bytes that cannot be rebuilt.
  | "misconfigured"
  | "unavailable"
  | "internal";

/** An expected failure, with a message that is safe to show to the client. */
export class Refusal extends Error {
  readonly reason: Reason;

  constructor(reason: Reason, message: string) {
    super(message);
    this.reason = reason;
  }
}

export function isRefusal(error: unknown, ...reasons: Reason[]): error is Refusal {
  return error instanceof Refusal && reasons.includes(error.reason);
}
