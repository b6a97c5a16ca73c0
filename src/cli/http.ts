import http, { type IncomingMessage, type RequestOptions } from "node:http";
import https from "node:https";
import { UploadError } from "../client/index.ts";

const IDLE_MS = 60_000;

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
