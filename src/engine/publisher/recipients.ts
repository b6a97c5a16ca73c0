// One try at telling one recipient of a finished file.

import { findAccessKey } from "../../auth/access.ts";
import { hmac } from "../../auth/hmac.ts";
import { parseJson, toBase64 } from "../../bytes/encoding.ts";
import { logError } from "../../common/log.ts";
import { raceTimeout } from "../../common/timeout.ts";
import { MINUTE_MS, SECOND_MS } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import type { FinishedUpload } from "../../config/hooks.ts";
import { readSettings } from "../../config/settings.ts";
import type { Recipient } from "../calls/publisher.ts";
import { sendCallback } from "../shared/callback.ts";
import { findGateway } from "../shared/finish-hooks.ts";
import { post } from "../shared/post.ts";

const HOOK_TIMEOUT_MS = 2 * MINUTE_MS;

/** Gives the recipient's answer as JSON, if it has one. It throws if the event must go again. */
export async function deliver(
  env: Env,
  recipient: Recipient,
  file: FinishedUpload,
): Promise<string | undefined> {
  if (recipient.kind === "hook") return runHook(env, recipient.gateway, file);
  if (recipient.kind === "webhook") return sendWebhook(env, file);
  const accessKey = findAccessKey(readSettings(env), recipient.owner);
  if (!accessKey) throw new Error("The access key that signs the callback has been removed.");
  return sendCallback(accessKey, recipient.url, recipient.body);
}

async function runHook(env: Env, name: string, file: FinishedUpload): Promise<string | undefined> {
  const gateway = findGateway(name);
  if (!gateway)
    throw new Error("onUploadFinish is not found. Call createGateway at a module's top level.");
  const run = async (): Promise<{ value: unknown }> => ({
    value: await gateway.onUploadFinish?.(structuredClone(file), { env }),
  });
  const outcome = await raceTimeout(run(), HOOK_TIMEOUT_MS);
  if (!outcome) throw new Error(`onUploadFinish took over ${HOOK_TIMEOUT_MS / SECOND_MS} seconds.`);
  try {
    return JSON.stringify(outcome.value);
  } catch {
    // The hook has done its work, and running it again would not mend its answer.
    logError("A result must be a value that JSON can hold.", { during: "hook", upload: file.id });
    return undefined;
  }
}

/** As Standard Webhooks specifies it: https://www.standardwebhooks.com. */
async function sendWebhook(env: Env, file: FinishedUpload): Promise<string | undefined> {
  const { webhook } = readSettings(env);
  if (!webhook) throw new Error("WEBHOOK_URL is no longer set.");
  const body = JSON.stringify({ type: "upload.finished", timestamp: file.finishedAt, data: file });
  const timestamp = String(Math.floor(Date.now() / SECOND_MS));
  const signature = hmac("sha256", webhook.secret, `${file.id}.${timestamp}.${body}`);
  const headers = {
    "Content-Type": "application/json",
    "webhook-id": file.id,
    "webhook-timestamp": timestamp,
    "webhook-signature": `v1,${toBase64(signature)}`,
  };
  const { status, text = "" } = await post(webhook.url, headers, body, { isAnswerOptional: true });
  if (status < 200 || status > 299) throw new Error(`The webhook answered with status ${status}.`);
  return JSON.stringify(parseJson(text));
}
