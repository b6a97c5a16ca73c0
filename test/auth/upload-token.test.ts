import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { createUploadToken } from "../../src/auth/create-token.ts";
import { signPolicy, verifyUploadToken } from "../../src/auth/upload-token.ts";
import { readSettings } from "../../src/config/settings.ts";
import { KEY, token } from "../support/keys.ts";

const VECTOR =
  "ak:OGY0MDAzMTg5MTM2ZjYzNzUwODE1NWQ3Y2M2ZTNiMmQyM2RiOTJhOA==:eyJzY29wZSI6ImI6ayIsImRlYWRsaW5lIjoiNDEwMjQ0NDgwMDAwMCJ9";
const verify = (text) => verifyUploadToken(readSettings(env), text);

test("the vendor's vector is written and read", () => {
  expect(signPolicy(KEY, { scope: "b:k", deadline: "4102444800000" })).toBe(VECTOR);
  expect(verify(VECTOR)).toMatchObject({ bucket: "b", key: "k", overwrite: false });
});

test("prefixes, spaces and dropped padding are all the same token", () => {
  const padded = token({ scope: "uploads:abc" });
  expect(padded).toMatch(/=$/);
  for (const text of [`UpToken ${padded}`, `bearer  ${padded}\r\n`, padded.replaceAll("=", "")]) {
    expect(verify(text)).toEqual(verify(padded));
  }
});

test("null, unknown and stringly fields are taken as SDKs mean them", () => {
  const policy = {
    deadline: 4102444800000,
    overwrite: "1",
    fsizeLimit: "12",
    returnBody: null,
    callbackUrl: "",
    persistentOps: "x",
  };
  expect(verify(token(policy))).toMatchObject({
    overwrite: true,
    maxBytes: 12,
    returnBody: undefined,
    callbackUrl: undefined,
  });
});

test.each([
  [{ deadline: 1 }, /expired/],
  [{ deadline: undefined }, /deadline/],
  [{ fsizeLimit: -1 }, /fsizeLimit/],
  [{ callbackUrl: "file:///etc" }, /callbackUrl/],
])("the policy %j is refused by name", (policy, message) => {
  expect(() => verify(token(policy))).toThrow(message);
});

test("createUploadToken says what it is asked to, and never more", () => {
  const options = { bucket: "uploads", key: "a:b", maxBytes: 5, overwrite: true };
  expect(verify(createUploadToken(KEY, options))).toMatchObject(options);
  expect(() => createUploadToken(KEY, { bucket: "uploads", key: "" })).toThrow(RangeError);
  expect(() => createUploadToken(KEY, { bucket: "uploads", maxBytes: 0 })).toThrow(RangeError);
});

test("createUploadToken signs the rules under their own names", () => {
  const rules = {
    prefix: "users/7/",
    naming: "random",
    types: ["image/*"],
    metadata: { user: "7" },
    linkSeconds: 60,
  };
  const text = createUploadToken(KEY, { bucket: "uploads", ...rules });
  expect(JSON.parse(Buffer.from(text.split(":")[2], "base64url").toString())).toMatchObject(rules);
  expect(verify(text)).toMatchObject(rules);
});

test.each([
  ["bucket", undefined],
  ["key", null],
  ["expiresInSeconds", "1h"],
  ["expiresInSeconds", Number.NaN],
  ["overwrite", "false"],
  ["maxBytes", "20 MB"],
  ["prefix", ""],
  ["prefix", "/"],
  ["prefix", 7],
  ["naming", "uuid"],
  ["types", "image/*"],
  ["types", []],
  ["types", [".png"]],
  ["metadata", { user: 7 }],
  ["metadata", ["7"]],
  ["metadata", new Map([["user", "7"]])],
  ["metadata", { prototype: "7" }],
  ["linkSeconds", 0],
  ["saveKey", null],
  ["callbackUrl", "/relative"],
  ["returnUrl", "example"],
  ["fsizeLimit", 5],
  ["deadline", 5],
  ["scope", "uploads:a"],
])("createUploadToken refuses %s: %o, by name", (name, value) => {
  expect(() => createUploadToken(KEY, { bucket: "uploads", [name]: value })).toThrow(name);
});

test("createUploadToken refuses a missing secret, and a token too long to be accepted", () => {
  expect(() => createUploadToken({ id: "ak" }, { bucket: "uploads" })).toThrow(/secret/);
  const metadata = { long: "x".repeat(16_000) };
  expect(() => createUploadToken(KEY, { bucket: "uploads", metadata })).toThrow(/limited/);
});

test.each([{ prefix: 7 }, { naming: "uuid" }, { types: "image/*" }, { metadata: { user: 7 } }])(
  "a policy signed elsewhere with %j is refused, not widened",
  (policy) => {
    expect(() => verify(token(policy))).toThrow(Object.keys(policy)[0]);
  },
);
