// The OBS and AWS V2 signatures, which differ only in their names.

import type { Credentials } from "../../auth/access.ts";
import { hmac, secretsMatch } from "../../auth/hmac.ts";
import { fromBase64, toBase64 } from "../../bytes/encoding.ts";
import { parseCount } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { encodePath } from "../../http/url.ts";
import { SECOND_MS } from "../../units.ts";
import { byName, prefixOf, type Signer, type Target, withPrefix } from "./request.ts";
import {
  checkClock,
  checkExpiry,
  pathSpellings,
  requireAccessKey,
  wrongSignature,
} from "./signature-checks.ts";

/** Query parameters that are signed. Every one that selects an operation must be here. */
const SUB_RESOURCES = new Set(
  `accelerate acl analytics append attname backtosource cors customdomain delete deletebucket
  directcoldaccess encryption inventory lifecycle location logging metadata metrics modify name
  notification object-lock partnumber policy position quota rename replication requestpayment
  restore retention select storageclass storageinfo storagepolicy tagging torrent truncate uploadid
  uploads versionid versioning versions website x-image-process x-obs-security-token`.split(/\s+/),
);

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
export function createDownloadUrl(
  { id, secret }: Credentials,
  options: DownloadUrlOptions,
): string {
  const { endpoint, bucket, key, expiresInSeconds = 3600 } = options;
  const expires = String(Math.ceil(Date.now() / SECOND_MS + expiresInSeconds));
  const path = encodePath(`/${bucket}/${key}`);
  const signature = toBase64(hmac("sha1", secret, `GET\n\n\n${expires}\n${path}`));
  const query = new URLSearchParams({ AccessKeyId: id, Expires: expires, Signature: signature });
  return `${endpoint.replace(/\/+$/, "")}${path}?${query}`;
}

/** Gives nothing if the request is not signed this way. */
export function verifyV2(call: Call, { bucket, key }: Target): Signer | undefined {
  const { method, headers } = call.request;
  const query = call.url.searchParams;
  const header = /^(?:OBS|AWS)\s+([^:\s]+)\s*:\s*(\S+)$/i.exec(headers.get("Authorization") ?? "");
  const id = header?.[1] ?? query.get("AccessKeyId") ?? query.get("AWSAccessKeyId");
  if (id === null) return undefined;
  const accessKey = requireAccessKey(call, id);
  // A "+" that nobody encoded has become a space.
  const given = fromBase64(header?.[2] ?? query.get("Signature")?.replaceAll(" ", "+") ?? "") ?? "";

  const prefix = prefixOf(call);
  const options = withPrefix(headers, prefix);
  const date = options.get("date") ?? headers.get("Date") ?? "";
  const expires = query.get("Expires") ?? "";
  const dateSlot = header ? (options.has("date") ? "" : date) : expires;
  const lines = [
    headers.get("Content-MD5") ?? "",
    headers.get("Content-Type") ?? "",
    dateSlot,
    ...[...options].map(([name, value]) => `${prefix}${name}:${value}`),
  ];
  const path = call.hostBucket === undefined ? call.path : `/${bucket}${call.path}`;
  // Clients disagree on whether a bucket's own path ends in a slash.
  const paths = bucket && !key ? [`/${bucket}`, `/${bucket}/`] : pathSpellings(path);
  // A URL that may GET a file may HEAD it too.
  const methods = method === "HEAD" && !header ? ["HEAD", "GET"] : [method];
  const texts = methods.flatMap((verb) =>
    paths.map((resource) => [verb, ...lines, resource + subResources(query)].join("\n")),
  );
  if (!texts.some((text) => secretsMatch(given, hmac("sha1", accessKey.secret, text))))
    throw wrongSignature(call);

  if (header) checkClock(date);
  else checkExpiry((parseCount(expires) ?? 0) * SECOND_MS);
  return { accessKey, options };
}

function subResources(query: URLSearchParams): string {
  const signed = [...query].filter(
    ([name]) => SUB_RESOURCES.has(name.toLowerCase()) || name.startsWith("response-"),
  );
  const pairs = signed.sort(byName).map(([name, value]) => (value ? `${name}=${value}` : name));
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}
