import { GatewayError } from "../common/errors.ts";
import { logError } from "../common/log.ts";
import { isTransientError, permanentError } from "./errors.ts";

/** Gives what the client may be told of any error, and logs one that nobody expected. */
export function toGatewayError(error: unknown, requestId: string): GatewayError {
  if (error instanceof GatewayError) return error;
  logError(error, { requestId });
  const permanent = permanentError(error);
  if (permanent) return permanent;
  return isTransientError(error)
    ? new GatewayError("unavailable", "Storage failed for a moment. Try again.")
    : new GatewayError("internal", `Internal error. The log has it under request id ${requestId}.`);
}
