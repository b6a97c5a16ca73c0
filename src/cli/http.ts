import http, { type IncomingMessage, type RequestOptions } from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { parseXml } from "@rgrove/parse-xml";
import { parseJson } from "../bytes/encoding.ts";
import { UploadError } from "../client/index.ts";

const IDLE_MS = 60_000;
const MAX_MESSAGE_LENGTH = 500;

/** Not `fetch`, which would unpack a file that was stored with a Content-Encoding. */
export function request(url: string, options: RequestOptions): Promise<IncomingMessage> {
  const { protocol, origin } = new URL(url);
  return new Promise((resolve, reject) => {
    const outgoing = (protocol === "https:" ? https : http).request(
      url,
      { ...options, timeout: IDLE_MS },
      resolve,
    );
    outgoing.on("timeout", () => outgoing.destroy());
    outgoing.on("error", (cause) =>
      reject(new UploadError(0, `The gateway at ${origin} cannot be reached.`, { cause })),
    );
    outgoing.end();
  });
}

/** Gives the response if it has the expected status, and else throws the gateway's message. */
export async function expectStatus(
  response: IncomingMessage,
  expected: number,
): Promise<IncomingMessage> {
  const { statusCode = 0 } = response;
  if (statusCode === expected) return response;
  const body = await text(response);
  const isPlainText = response.headers["content-type"]?.startsWith("text/plain");
  const message = isPlainText ? body.trim().slice(0, MAX_MESSAGE_LENGTH) : messageIn(body);
  throw new UploadError(statusCode, message || `The server answered ${statusCode}.`);
}

/** S3's errors are XML, and the others JSON. */
function messageIn(body: string): string | undefined {
  const element = /<Message>.*<\/Message>/s.exec(body)?.[0];
  if (element) return parseXml(element).text;
  const { message } = Object(parseJson(body));
  return typeof message === "string" ? message : undefined;
}
