import { Refusal } from "../common/errors.ts";
import { logFault } from "../common/log.ts";
import { isStorageFault } from "./errors.ts";

/** Logs an error that nobody expected, and gives what the client may be told of it. */
export function toRefusal(error: unknown, requestId: string): Refusal {
  if (error instanceof Refusal) return error;
  logFault(error, { requestId });
  return isStorageFault(error)
    ? new Refusal("unavailable", "Storage failed for a moment. Try again.")
    : new Refusal("internal", `Internal error. The log has it under request id ${requestId}.`);
}
