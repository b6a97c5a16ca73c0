// An upload token is `<key id>:<signature>:<policy>`. A backend signs one so that a browser can
// upload without holding the secret. `docs/tokens.md` describes the policy.

import * as v from "valibot";
import { fromBase64, parseJson, textFromBase64, toBase64Url, toHex } from "../bytes/encoding.ts";
import { GatewayError } from "../common/errors.ts";
import { KiB, SECOND_MS } from "../common/units.ts";
import type { Settings } from "../config/settings.ts";
import { type Credentials, findAccessKey, requireAccess } from "./access.ts";
import { hmac, secretsMatch } from "./hmac.ts";

const MAX_TOKEN_LENGTH = 16 * KiB;

/** What a token does after the upload. Only WCS uploads act on these. */
export interface TokenActions {
  returnBody?: string;
  returnUrl?: string;
  callbackUrl?: string;
  callbackBody?: string;
  saveKey?: string;
}

export interface UploadTokenOptions extends TokenActions {
  bucket: string;
  /** Without it, the holder chooses the key. */
  key?: string;
  /** One hour by default. */
  expiresInSeconds?: number;
  overwrite?: boolean;
  maxBytes?: number;
}

/** What a valid token allows. */
export interface Grant extends TokenActions {
  accessKey: Credentials;
  bucket: string;
  key: string | undefined;
  overwrite: boolean;
  maxBytes: number;
}

// SDKs write numbers as strings, and absent fields as null or "".
const count = v.pipe(
  v.union([v.number(), v.boolean(), v.pipe(v.string(), v.trim(), v.regex(/^\d*$/))]),
  v.transform(Number),
  v.minValue(0),
);
const text = v.pipe(
  v.nullish(v.string(), ""),
  v.transform((value) => value || undefined),
);
const webUrl = v.pipe(
  text,
  v.check((url) => !url || /^https?:$/.test(URL.parse(url)?.protocol ?? "")),
);
const policySchema = v.object({
  scope: v.pipe(v.string(), v.nonEmpty()),
  deadline: count,
  overwrite: v.nullish(count, 0),
  fsizeLimit: v.nullish(count, 0),
  returnBody: text,
  returnUrl: webUrl,
  callbackUrl: webUrl,
  callbackBody: text,
  saveKey: text,
});

/**
 * Makes a token that lets its holder upload through WCS, UCloud or tus.
 *
 * @example
 * createUploadToken({ id, secret }, { bucket: "uploads", key: "avatars/7.png", maxBytes: 5e6 });
 */
export function createUploadToken(credentials: Credentials, options: UploadTokenOptions): string {
  const { bucket, key, expiresInSeconds = 3600, overwrite, maxBytes, ...actions } = options;
  // Either would widen the token without a word: to the whole bucket, or to any size.
  if (key === "") throw new RangeError("key must not be empty. Leave it out to allow any key.");
  if (maxBytes !== undefined && !(maxBytes >= 1)) throw new RangeError("maxBytes must be above 0.");
  return signPolicy(credentials, {
    ...actions,
    scope: key === undefined ? bucket : `${bucket}:${key}`,
    deadline: String(Math.round(Date.now() + expiresInSeconds * SECOND_MS)),
    overwrite: overwrite ? 1 : undefined,
    fsizeLimit: maxBytes,
  });
}

export function signPolicy(credentials: Credentials, policy: object): string {
  const encoded = toBase64Url(JSON.stringify(policy));
  return `${signText(credentials, encoded)}:${encoded}`;
}

/** `<key id>:<signature>`, as both tokens and callbacks carry it. */
export function signText({ id, secret }: Credentials, message: string): string {
  return `${id}:${toBase64Url(toHex(hmac("sha1", secret, message)))}`;
}

/** Checks a token, bare or behind `Bearer` or `UpToken`. */
export function verifyUploadToken(settings: Settings, authorization: string | null): Grant {
  const token = (authorization ?? "").trim().replace(/^(bearer|uptoken)\s+/i, "");
  if (token === "") throw invalid("is missing");
  if (token.length > MAX_TOKEN_LENGTH) throw invalid(`is over ${MAX_TOKEN_LENGTH} characters`);
  const [id = "", signature = "", encoded, ...excess] = token.split(":");
  if (!encoded || excess.length > 0) throw invalid("is not of the form id:signature:policy");

  const accessKey = findAccessKey(settings, id);
  if (!accessKey || !isSignedBy(accessKey.secret, signature, encoded)) {
    throw invalid("has an unknown access key or a wrong signature");
  }
  const result = v.safeParse(policySchema, parseJson(textFromBase64(encoded) ?? ""));
  if (!result.success) {
    throw invalid(`has a missing or malformed ${result.issues[0].path?.[0].key ?? "policy"}`);
  }
  const { scope, deadline, overwrite, fsizeLimit, ...actions } = result.output;
  if (deadline <= Date.now()) throw invalid("has expired (its deadline is in epoch milliseconds)");

  const [bucket = "", ...keyParts] = scope.split(":");
  requireAccess(settings, accessKey, bucket, "write");
  return {
    ...actions,
    accessKey,
    bucket,
    key: keyParts.join(":") || undefined,
    overwrite: overwrite === 1,
    maxBytes: Math.min(Math.ceil(fsizeLimit) || settings.maxFileBytes, settings.maxFileBytes),
  };
}

/** For a request that needs no token. One that is missing or no longer valid gives nothing. */
export function findGrant(settings: Settings, authorization: string | null): Grant | undefined {
  try {
    return verifyUploadToken(settings, authorization);
  } catch {
    return undefined;
  }
}

/** The policy's padding may have been added or dropped since it was signed. */
function isSignedBy(secret: string, signature: string, encoded: string): boolean {
  const bare = encoded.replace(/={1,2}$/, "");
  const padded = bare.padEnd(Math.ceil(bare.length / 4) * 4, "=");
  const given = fromBase64(signature) ?? "";
  return [padded, bare].some((policy) => secretsMatch(given, toHex(hmac("sha1", secret, policy))));
}

function invalid(problem: string): GatewayError {
  return new GatewayError("unauthenticated", `The upload token ${problem}.`);
}
