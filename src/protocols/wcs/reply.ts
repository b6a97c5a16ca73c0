// What the uploader is told once the file is stored: the token's `returnBody`, or its
// callback's answer.

import { fileVariables, fillPairs, fillText, type Variables } from "../../auth/templates.ts";
import type { Grant } from "../../auth/upload-token.ts";
import { parseJson } from "../../bytes/encoding.ts";
import { GatewayError } from "../../common/errors.ts";
import { logError } from "../../common/log.ts";
import {
  addressOf,
  CallbackRefusal,
  type ClientFile,
  callbackBody,
  nameOf,
  type StoredFile,
  sendCallback,
} from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";

type SentFile = ClientFile & { hash: string; startedAt: number };

/** mkfile's reply, as JSON text. */
export async function replyFor(
  call: Call,
  grant: Grant,
  sent: SentFile,
  stored: StoredFile,
): Promise<string> {
  const variables = variablesOf(call, sent, stored);
  if (grant.callbackUrl) return callBack(call, grant, grant.callbackUrl, variables);
  const pairs = Object.fromEntries(fillPairs(grant.returnBody ?? "", variables));
  return JSON.stringify({ ...pairs, hash: sent.hash, key: stored.key });
}

/** A form's reply, before its base64. The vendor gives a `returnBody` as it stands, and the hash. */
export async function formReplyFor(
  call: Call,
  grant: Grant,
  sent: SentFile,
  stored: StoredFile,
): Promise<string> {
  const { returnBody, callbackUrl } = grant;
  if (!returnBody || callbackUrl) return replyFor(call, grant, sent, stored);
  const text = fillText(returnBody, variablesOf(call, sent, stored));
  const isComplete = /^\s*\{|(^\s*|&)hash=/.test(returnBody);
  return isComplete ? text : `${text}&hash=${sent.hash}`;
}

function variablesOf(call: Call, sent: SentFile, stored: StoredFile): Variables {
  const { bucket, key, size, contentType = sent.contentType ?? "" } = stored;
  const name = nameOf(sent) || nameOf({ key });
  const facts = { bucket, key, size, contentType, name, root: call.root, ip: addressOf(call) };
  return fileVariables({ ...sent, ...facts });
}

async function callBack(
  { requestId }: Call,
  grant: Grant,
  url: string,
  variables: Variables,
): Promise<string> {
  const body = callbackBody(grant.callbackBody, variables);
  try {
    return withResponseField(await sendCallback(grant.accessKey, url, body));
  } catch (error) {
    const problem = `The file is stored, but its callback ${(error as Error).message}`;
    logError(`${problem}.`, { requestId });
    const explanation = error instanceof CallbackRefusal && error.explanation;
    throw new GatewayError(
      "callback-failed",
      explanation ? `${problem}: ${explanation}` : `${problem}.`,
    );
  }
}

/** The Java SDK looks for the answer as text under `response`. */
function withResponseField(answer: string): string {
  const text = answer.trim();
  if (!text.startsWith("{")) return answer;
  const names = Object.keys(Object(parseJson(text)));
  if (names.includes("response")) return answer;
  // The text is extended, since writing it anew would round numbers of over 53 bits.
  const separator = names.length > 0 ? "," : "";
  return `${text.slice(0, -1)}${separator}"response":${JSON.stringify(answer)}}`;
}
