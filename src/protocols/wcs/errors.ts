import type { Failure } from "../../http/failure.ts";
import { type Reason, Refusal } from "../../refusal.ts";

const STATUS: Partial<Record<Reason, number>> = {
  forbidden: 401,
  "no-such-upload": 401,
  "wrong-offset": 401,
  "stale-link": 401,
  changed: 401,
  lost: 401,
  "too-large": 401,
  exists: 406,
};

export function statusOf({ reason, status }: Failure): number {
  return (reason && STATUS[reason]) ?? status;
}

export function badCtx(): Refusal {
  return new Refusal("stale-link", "The ctx is unknown, out of date or another upload's.");
}
