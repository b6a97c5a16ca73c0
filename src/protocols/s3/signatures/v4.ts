// AWS Signature Version 4, in a header or a URL. Any region will do.

import { createHash } from "node:crypto";
import { hmac, secretsMatch } from "../../../auth/hmac.ts";
import { toHex } from "../../../bytes/encoding.ts";
import { encodeStrictly } from "../../../bytes/url.ts";
import { DAY_MS, SECOND_MS } from "../../../common/units.ts";
import { parseCount } from "../../../http/numbers.ts";
import type { Call } from "../../../http/protocol.ts";
import { isHeaderName } from "../../../storage/metadata.ts";
import { s3Error } from "../errors.ts";
import { byName, type ChunkVerifier, type Signer, withPrefix } from "../request.ts";
import {
  checkClock,
  checkExpiry,
  MAX_SKEW_MS,
  parseDate,
  pathSpellings,
  requireAccessKey,
  wrongSignature,
} from "./checks.ts";

export const ALGORITHM = "AWS4-HMAC-SHA256";
const EMPTY_SHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
const MAX_URL_LIFETIME_MS = 7 * DAY_MS;
const URL_FIELDS = ["algorithm", "credential", "date", "expires", "signedheaders", "signature"];

/** Gives nothing if the request is not signed this way. */
export function verifyV4(call: Call): Signer | undefined {
  const { request, url } = call;
  const header = request.headers.get("Authorization") ?? "";
  const inUrl = withPrefix(url.searchParams, "x-amz-");
  const isUrl = !header.startsWith(ALGORITHM);
  if (isUrl && inUrl.get("algorithm") !== ALGORITHM) return undefined;

  const fields = isUrl ? inUrl : headerFields(header);
  const [id = "", ...scope] = fields.get("credential")?.split("/") ?? [];
  const signedNames = fields.get("signedheaders")?.toLowerCase().split(";") ?? [];
  if (
    scope.length !== 4 ||
    scope[2] !== "s3" ||
    !signedNames.includes("host") ||
    !signedNames.every(isHeaderName)
  ) {
    throw s3Error(
      "AuthorizationHeaderMalformed",
      "The signature needs a credential for s3, and must cover Host.",
    );
  }
  const accessKey = requireAccessKey(call, id);
  const options = signedOptions(request, signedNames, inUrl);
  // A client that names no payload hash has signed its body's, which only works for none.
  const payloadHash = options.get("content-sha256") ?? (isUrl ? "UNSIGNED-PAYLOAD" : EMPTY_SHA256);
  options.set("content-sha256", payloadHash);

  const date = (isUrl ? inUrl : options).get("date") ?? request.headers.get("Date") ?? "";
  const timestamp = new Date(parseDate(date)).toISOString().replace(/[-:]|\.\d+/g, "");
  const signingKey = signingKeyFor(accessKey.secret, scope);
  const sign = (algorithm: string, ...lines: string[]): string =>
    toHex(hmac("sha256", signingKey, [algorithm, timestamp, scope.join("/"), ...lines].join("\n")));

  let previous = fields.get("signature") ?? "";
  const rest = [
    canonicalQuery(url),
    canonicalHeaders(request, signedNames),
    signedNames.join(";"),
    payloadHash,
  ];
  const matches = (path: string): boolean =>
    secretsMatch(previous, sign(ALGORITHM, sha256([request.method, path, ...rest].join("\n"))));
  if (!pathSpellings(url.pathname).some(matches) || scope[0] !== timestamp.slice(0, 8)) {
    throw wrongSignature(call);
  }
  if (isUrl) checkUrlLifetime(date, inUrl.get("expires"));
  else checkClock(date);

  const verifyChunk: ChunkVerifier = (kind, hash, signature) => {
    const hashes = kind === "PAYLOAD" ? [EMPTY_SHA256, hash] : [hash];
    if (!secretsMatch(signature, sign(`${ALGORITHM}-${kind}`, previous, ...hashes))) {
      throw wrongSignature(call);
    }
    previous = signature;
  };
  return { accessKey, options, verifyChunk };
}

/** `scope` is what follows the access key's id in a credential. */
export function signingKeyFor(secret: string, scope: string[]): string | Uint8Array {
  return scope.reduce<string | Uint8Array>(
    (key, part) => hmac("sha256", key, part),
    `AWS4${secret}`,
  );
}

export function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

function headerFields(header: string): Map<string, string> {
  const pairs = header
    .slice(ALGORITHM.length)
    .split(",")
    .map((pair) => pair.trim().split("="));
  return new Map(pairs.map(([name = "", ...value]) => [name.toLowerCase(), value.join("=")]));
}

/** The `x-amz-*` values, which a signed URL may carry in its query. */
function signedOptions(
  request: Request,
  signedNames: string[],
  inUrl: Map<string, string>,
): Map<string, string> {
  const inHeaders = withPrefix(request.headers, "x-amz-");
  const unsigned = [...inHeaders.keys()].find(
    (name) => name !== "content-sha256" && !signedNames.includes(`x-amz-${name}`),
  );
  if (unsigned) throw s3Error("AccessDenied", `The header x-amz-${unsigned} is not signed.`);
  // The AWS SDK signs URLs with the CRC-32 of an empty body, whatever is then sent to them.
  const hoisted = [...inUrl].filter(
    ([name, value]) =>
      !URL_FIELDS.includes(name) && !(name === "checksum-crc32" && value === "AAAAAA=="),
  );
  return new Map([...inHeaders, ...hoisted]);
}

function canonicalQuery(url: URL): string {
  return [...url.searchParams]
    .filter(([name]) => name.toLowerCase() !== "x-amz-signature")
    .map(([name, value]): [string, string] => [encodeStrictly(name), encodeStrictly(value)])
    .sort(byName)
    .map((pair) => pair.join("="))
    .join("&");
}

function canonicalHeaders(request: Request, names: string[]): string {
  return names.map((name) => `${name}:${asSent(request, name).replace(/\s+/g, " ")}\n`).join("");
}

/** The runtime rewrites or consumes some headers before the Worker sees them. */
function asSent({ headers, cf, url }: Request, name: string): string {
  if (name === "accept-encoding" && typeof cf?.clientAcceptEncoding === "string") {
    return cf.clientAcceptEncoding;
  }
  const dropped: Record<string, string> = {
    expect: "100-continue",
    host: new URL(url).host,
    "content-length": "0",
    "transfer-encoding": "chunked",
  };
  return headers.get(name) ?? (Object.hasOwn(dropped, name) ? String(dropped[name]) : "");
}

function checkUrlLifetime(date: string, expires: string | undefined): void {
  const lifetimeMs = (parseCount(expires) ?? 0) * SECOND_MS;
  if (lifetimeMs > MAX_URL_LIFETIME_MS || parseDate(date) > Date.now() + MAX_SKEW_MS) {
    throw s3Error("AccessDenied", "A signed URL may not be dated ahead, nor last over seven days.");
  }
  checkExpiry(parseDate(date) + lifetimeMs);
}
