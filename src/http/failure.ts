import type { Reason } from "../common/errors.ts";
import { logFault } from "../common/log.ts";
import { toRefusal } from "../storage/classify.ts";

/** An error that a protocol raises itself, and so knows the status of. */
export class HttpError extends Error {
  readonly status: number;
  /** The protocol's own name for the error, where it has such names. */
  readonly code: string | undefined;
  readonly headers: Record<string, string>;

  constructor(
    status: number,
    message: string,
    details: { code?: string; headers?: Record<string, string> } = {},
  ) {
    super(message);
    this.status = status;
    this.code = details.code;
    this.headers = details.headers ?? {};
  }
}

/** Any error, ready for a protocol to render. */
export interface Failure {
  status: number;
  message: string;
  /** Set when shared code refused, so that a protocol can choose another status. */
  reason?: Reason;
  code?: string;
  headers?: Record<string, string>;
}

const USUAL_STATUS: Record<Reason, number> = {
  malformed: 400,
  "bad-key": 400,
  "metadata-too-large": 400,
  unauthenticated: 401,
  forbidden: 403,
  "no-such-bucket": 404,
  "no-such-upload": 404,
  "wrong-offset": 409,
  "stale-link": 409,
  overrun: 400,
  "too-large": 413,
  superseded: 409,
  closed: 409,
  changed: 409,
  exists: 409,
  "body-cut": 400,
  "body-idle": 408,
  lost: 410,
  misconfigured: 500,
  unavailable: 503,
  internal: 500,
};

/** Classifies what a handler threw, and logs it unless it was the client's doing. */
export function toFailure(error: unknown, requestId: string): Failure {
  if (error instanceof HttpError) {
    const { status, message, code, headers } = error;
    return { status, message, code, headers };
  }
  const { reason, message } = toRefusal(error, requestId);
  if (reason === "misconfigured") logFault(message, { requestId });
  return { status: USUAL_STATUS[reason], message, reason };
}
