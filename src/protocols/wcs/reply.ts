// What the uploader is told once the file is stored: the token's `returnBody`, or its
// callback's answer.

import { fileVariables, fillPairs } from "../../auth/templates.ts";
import type { Grant } from "../../auth/upload-token.ts";
import { GatewayError } from "../../common/errors.ts";
import { logError } from "../../common/log.ts";
import {
  addressOf,
  type ClientFile,
  callbackBody,
  nameOf,
  type StoredFile,
  sendCallback,
} from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";

/** The reply, as JSON text. */
export async function replyFor(
  call: Call,
  grant: Grant,
  sent: ClientFile & { hash: string; startedAt: number },
  stored: StoredFile,
): Promise<string> {
  const { bucket, key, size, contentType = sent.contentType ?? "" } = stored;
  const name = nameOf(sent) || nameOf({ key });
  const facts = { bucket, key, size, contentType, name, root: call.root, ip: addressOf(call) };
  const variables = fileVariables({ ...sent, ...facts });
  if (!grant.callbackUrl) {
    const pairs = Object.fromEntries(fillPairs(grant.returnBody ?? "", variables));
    return JSON.stringify({ ...pairs, hash: sent.hash, key });
  }
  try {
    return await sendCallback(
      grant.accessKey,
      grant.callbackUrl,
      callbackBody(grant.callbackBody, variables),
    );
  } catch (error) {
    const message = `The file is stored, but its callback ${(error as Error).message}.`;
    logError(message, { requestId: call.requestId });
    throw new GatewayError("callback-failed", message);
  }
}
