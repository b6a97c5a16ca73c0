import { GatewayError, type Reason } from "../../common/errors.ts";

const STATUS: Partial<Record<Reason, number>> = {
  forbidden: 401,
  "too-large": 401,
  exists: 406,
  "callback-failed": 579,
};

const CTX_REASONS: Reason[] = ["no-such-upload", "wrong-offset", "stale-link", "changed", "lost"];

export function isAboutCtx({ reason }: GatewayError): boolean {
  return CTX_REASONS.includes(reason);
}

export function statusOf(error: GatewayError): number {
  return isAboutCtx(error) ? 401 : (STATUS[error.reason] ?? error.status);
}

export function badCtx(): GatewayError {
  return new GatewayError("stale-link", "The ctx is unknown, out of date or another upload's.");
}
