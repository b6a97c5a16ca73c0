import { type Reason, Refusal } from "../../common/errors.ts";
import type { Failure } from "../../http/failure.ts";

const STATUS: Partial<Record<Reason, number>> = {
  forbidden: 401,
  "too-large": 401,
  exists: 406,
};

const CTX_REASONS: Reason[] = ["no-such-upload", "wrong-offset", "stale-link", "changed", "lost"];

export function isAboutCtx({ reason }: Failure): boolean {
  return reason !== undefined && CTX_REASONS.includes(reason);
}

export function statusOf(failure: Failure): number {
  return isAboutCtx(failure) ? 401 : ((failure.reason && STATUS[failure.reason]) ?? failure.status);
}

export function badCtx(): Refusal {
  return new Refusal("stale-link", "The ctx is unknown, out of date or another upload's.");
}
