import type { Call } from "../../../http/protocol.ts";
import { s3Error } from "../errors.ts";
import type { Signer, Target } from "../request.ts";
import { verifyV2 } from "./v2.ts";
import { verifyV4 } from "./v4.ts";

export function authenticate(call: Call, target: Target): Signer {
  const signer = verifyV4(call) ?? verifyV2(call, target);
  if (!signer) {
    throw s3Error("AccessDenied", "The request has no OBS, AWS or AWS4-HMAC-SHA256 signature.");
  }
  return signer;
}
