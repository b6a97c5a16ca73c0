import { toBase64 } from "../bytes/encoding.ts";
import { encodePath } from "../bytes/url.ts";
import { SECOND_MS } from "../common/units.ts";
import type { Credentials } from "./access.ts";
import { hmac } from "./hmac.ts";

export interface DownloadUrlOptions {
  /** The gateway's URL, with its base path if it has one. */
  endpoint: string;
  bucket: string;
  key: string;
  /** One hour by default. */
  expiresInSeconds?: number;
}

/**
 * Makes a URL from which anyone can GET a file until it expires.
 *
 * @example
 * createDownloadUrl({ id, secret }, { endpoint, bucket: "uploads", key: "report.pdf" });
 */
export function createDownloadUrl(credentials: Credentials, options: DownloadUrlOptions): string {
  const { bucket, key, expiresInSeconds = 3600 } = options;
  // Without a key, the URL would list the bucket.
  if (!bucket || !key) throw new RangeError("bucket and key must not be empty.");
  if (!Number.isFinite(expiresInSeconds)) throw new TypeError("expiresInSeconds must be a number.");
  return signDownloadUrl(credentials, options, Date.now() + expiresInSeconds * SECOND_MS);
}

export function signDownloadUrl(
  { id, secret }: Credentials,
  { endpoint, bucket, key }: DownloadUrlOptions,
  expiresAt: number,
): string {
  const expires = String(Math.ceil(expiresAt / SECOND_MS));
  const path = encodePath(`/${bucket}/${key}`);
  const signature = toBase64(hmac("sha1", secret, `GET\n\n\n${expires}\n${path}`));
  const query = new URLSearchParams({ AccessKeyId: id, Expires: expires, Signature: signature });
  return `${endpoint.replace(/\/+$/, "")}${path}?${query}`;
}
