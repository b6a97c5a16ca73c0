import { jsonFromBase64Url } from "./base64.ts";
import type { StoredFile } from "./types.ts";

const HEADER = "X-Upload-Result";

/** The header's value, or a reply as tus-js-client, XMLHttpRequest or `fetch` gives it. */
type HeaderSource =
  | string
  | { getHeader(name: string): string | null | undefined }
  | { getResponseHeader(name: string): string | null }
  | { get(name: string): string | null }
  | { headers: { get(name: string): string | null } };

/**
 * Reads `X-Upload-Result` from the reply that ends an upload, in any protocol. Gives `undefined`
 * for any other reply, so it can be called on each one.
 *
 * @example
 * uppy.use(Tus, {
 *   endpoint,
 *   onAfterResponse(request, response) {
 *     const file = readUploadResult(response);
 *     if (file) console.log(file.key, file.link, file.result);
 *   },
 * });
 */
export function readUploadResult(source: HeaderSource | null | undefined): StoredFile | undefined {
  const value = source && headerOf(source);
  if (!value) return undefined;
  const file: StoredFile = Object(jsonFromBase64Url(value));
  return typeof file.key === "string" && typeof file.size === "number" ? file : undefined;
}

function headerOf(source: HeaderSource): string | null | undefined {
  if (typeof source === "string") return source;
  if ("getHeader" in source) return source.getHeader(HEADER);
  if ("getResponseHeader" in source) return source.getResponseHeader(HEADER);
  if ("get" in source) return source.get(HEADER);
  return source.headers.get(HEADER);
}
