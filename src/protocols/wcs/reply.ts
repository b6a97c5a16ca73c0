// What the uploader is told once the file is stored: the token's `returnBody`, or its
// callback's answer.

import { signCallback } from "../../auth/callback.ts";
import { fillPairs, type Variables } from "../../auth/templates.ts";
import type { Grant } from "../../auth/upload-token.ts";
import { fromUtf8, parseJson, toBase64Url } from "../../bytes/encoding.ts";
import { collect } from "../../bytes/lookahead.ts";
import { atMost } from "../../bytes/stream.ts";
import { GatewayError } from "../../common/errors.ts";
import { logError } from "../../common/log.ts";
import { KiB, SECOND_MS } from "../../common/units.ts";
import type { Call } from "../../http/protocol.ts";
import { type FinishedFile, variablesOf } from "./variables.ts";

const CALLBACK_TIMEOUT_MS = 10 * SECOND_MS;
const MAX_ANSWER_BYTES = 64 * KiB;
const DEFAULT_CALLBACK_BODY = "bucket=$(bucket)&key=$(key)&hash=$(hash)&fsize=$(fsize)";

/** The reply, as JSON text. */
export async function replyFor(call: Call, grant: Grant, file: FinishedFile): Promise<string> {
  const variables = variablesOf(call, file);
  if (!grant.callbackUrl) {
    const pairs = Object.fromEntries(fillPairs(grant.returnBody ?? "", variables));
    return JSON.stringify({ ...pairs, hash: file.hash, key: file.destination.key });
  }
  try {
    return await callBack(grant, grant.callbackUrl, variables);
  } catch (error) {
    const message = `The file is stored, but its callback ${describe(error)}.`;
    logError(message, { requestId: call.requestId });
    throw new GatewayError("callback-failed", message);
  }
}

class BadAnswer extends Error {}

async function callBack(grant: Grant, url: string, variables: Variables): Promise<string> {
  variables.set("url", toBase64Url(variables.get("url") ?? ""));
  const body = String(
    new URLSearchParams(fillPairs(grant.callbackBody ?? DEFAULT_CALLBACK_BODY, variables)),
  );
  const response = await fetch(url, {
    method: "POST",
    headers: {
      Authorization: signCallback(grant.accessKey, url, body),
      "Content-Type": "application/x-www-form-urlencoded",
    },
    body,
    redirect: "manual",
    signal: AbortSignal.timeout(CALLBACK_TIMEOUT_MS),
  });
  if (response.status !== 200 || !response.body) {
    await response.body?.cancel();
    throw new BadAnswer(`answered with status ${response.status}`);
  }
  const excess = (): Error => new BadAnswer(`answered with over ${MAX_ANSWER_BYTES} bytes`);
  const answer = fromUtf8(await collect(atMost(response.body, MAX_ANSWER_BYTES, excess)));
  if (answer === undefined || parseJson(answer) === undefined) {
    throw new BadAnswer("did not answer with JSON");
  }
  return answer;
}

/** The runtime's own messages can hold the URL, and so a secret in its query. */
function describe(error: unknown): string {
  if (error instanceof BadAnswer) return error.message;
  const isTimeout = error instanceof Error && error.name === "TimeoutError";
  return isTimeout
    ? `took over ${CALLBACK_TIMEOUT_MS / SECOND_MS} seconds`
    : "could not be reached";
}
