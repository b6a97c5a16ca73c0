// A token's `callbackUrl`: a signed form that tells a backend of a stored file.

import type { Credentials } from "../../auth/access.ts";
import { signCallback } from "../../auth/callback.ts";
import { fillPairs, type Variables } from "../../auth/templates.ts";
import { parseJson, toBase64Url } from "../../bytes/encoding.ts";
import { MAX_ANSWER_BYTES, post } from "./post.ts";

const DEFAULT_BODY = "bucket=$(bucket)&key=$(key)&hash=$(hash)&fsize=$(fsize)";

/** The form to post, from the token's `callbackBody`. */
export function callbackBody(template: string | undefined, variables: Variables): string {
  const encoded = new Map(variables).set("url", toBase64Url(variables.get("url") ?? ""));
  return String(new URLSearchParams(fillPairs(template ?? DEFAULT_BODY, encoded)));
}

/** Gives the backend's answer, which is JSON. Its errors complete "the callback …". */
export async function sendCallback(key: Credentials, url: string, body: string): Promise<string> {
  const headers = {
    Authorization: signCallback(key, url, body),
    "Content-Type": "application/x-www-form-urlencoded",
  };
  const { status, text } = await post(url, headers, body);
  if (status !== 200) throw new Error(`answered with status ${status}`);
  if (text === undefined)
    throw new Error(`answered with over ${MAX_ANSWER_BYTES} bytes, or not in UTF-8`);
  if (parseJson(text) === undefined) throw new Error("did not answer with JSON");
  return text;
}
