import { HOUR_MS, SECOND_MS } from "../../common/units.ts";

const MAX_DELAY_MS = 6 * HOUR_MS;

/** When to try again after a failure, given how many came before it. The wait doubles. */
export function nextTryAt(earlierFailures: number): number {
  return Date.now() + Math.min(SECOND_MS * 2 ** earlierFailures, MAX_DELAY_MS);
}
