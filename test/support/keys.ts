import { createHmac } from "node:crypto";

export const KEY = { id: "ak", secret: "sk" };
export const OTHER_KEY = { id: "other", secret: "other-secret" };
export const READER = { id: "reader", secret: "reader-secret" };
export const STRANGER = { id: "stranger", secret: "stranger-secret" };

export const ACCESS_KEYS = [
  { ...KEY, buckets: { "*": "write" } },
  { ...OTHER_KEY, buckets: { uploads: "write" } },
  { ...READER, buckets: { uploads: "read" } },
  { ...STRANGER, buckets: { images: "write" } },
];

export const VARS = {
  BUCKETS: "uploads,images,own-bucket,b,whj-style-test,examplebucket",
  ACCESS_KEYS: JSON.stringify(ACCESS_KEYS),
  VIRTUAL_HOST_DOMAIN: "obs.localhost",
};

export const b64 = (data) =>
  Buffer.from(data).toString("base64").replaceAll("+", "-").replaceAll("/", "_");

// The signers here are written apart from the gateway's, so that they check it.

export function token(policy = {}, { id, secret } = KEY) {
  const deadline = String(Date.now() + 3_600_000);
  const encoded = b64(JSON.stringify({ scope: "uploads", deadline, ...policy }));
  return `${id}:${b64(createHmac("sha1", secret).update(encoded).digest("hex"))}:${encoded}`;
}

export const basic = ({ id, secret } = KEY) => `Basic ${btoa(`${id}:${secret}`)}`;

export const pathOf = (key, bucket = "uploads") =>
  `/${bucket}/${key.split("/").map(encodeURIComponent).join("/")}`;

const SIGNED =
  /^(uploads|uploadId|partNumber|acl|delete|location|tagging|versioning|policy|object-lock|response-.*)$/;

/** Adds an OBS or AWS V2 signature to a request. */
export function signed(request, { key = KEY, scheme = "OBS", resource } = {}) {
  const headers = new Headers({ Date: new Date(Date.now()).toUTCString(), ...request.headers });
  const prefix = scheme === "OBS" ? "x-obs-" : "x-amz-";
  const [path, query] = (resource ?? request.path).split("?");
  const parameters = [...new URLSearchParams(query)].filter(([name]) => SIGNED.test(name)).sort();
  const suffix = parameters.map(([name, value]) => (value ? `${name}=${value}` : name)).join("&");
  const text = [
    request.method,
    headers.get("Content-MD5") ?? "",
    headers.get("Content-Type") ?? "",
    headers.has(`${prefix}date`) ? "" : headers.get("Date"),
    ...[...headers].filter(([name]) => name.startsWith(prefix)).map((pair) => pair.join(":")),
    suffix ? `${path}?${suffix}` : path,
  ].join("\n");
  headers.set(
    "Authorization",
    `${scheme} ${key.id}:${createHmac("sha1", key.secret).update(text).digest("base64")}`,
  );
  return { ...request, headers: Object.fromEntries(headers) };
}

/** The fields that sign a form's policy, given as a value or as text. */
export function signedPolicy(document, { key = KEY, scheme = "AWS" } = {}) {
  const text = typeof document === "string" ? document : JSON.stringify(document);
  const policy = Buffer.from(text).toString("base64");
  const signature = createHmac("sha1", key.secret).update(policy).digest("base64");
  if (scheme === "token") return { token: `${key.id}:${signature}:${policy}` };
  return { [scheme === "OBS" ? "AccessKeyId" : "AWSAccessKeyId"]: key.id, policy, signature };
}
