import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { FORM_TYPE, formBody, hash, KiB, MiB, randomBytes } from "../../support/bytes.ts";
import {
  DAY,
  expectFile,
  expectNothingLeft,
  keysIn,
  ORIGIN,
  send,
  sendCut,
  sendStalled,
} from "../../support/gateway.ts";
import { KEY, READER, signedPolicy } from "../../support/keys.ts";
import { obs, read } from "./calls.ts";

// Built this way so that it is not taken for a slip of a template literal.
const FILENAME = ["$", "{filename}"].join("");
const BASE = [{ bucket: "uploads" }, ["starts-with", "$key", "in/"]];
const expiring = (ms = 365 * DAY) => new Date(Date.now() + ms).toISOString();

/** `fields` get a condition each, and `loose` ones get none. */
function form({ fields = {}, loose, conditions = [], document, signing, ...rest } = {}) {
  const { data = "abc", filename = "a.txt", after = [], path = "/uploads" } = rest;
  const exact = Object.entries(fields).map(([name, value]) => ({ [name]: value }));
  const policy = document ?? {
    expiration: expiring(),
    conditions: [...BASE, ...exact, ...conditions],
  };
  const all = { key: "in/file", ...fields, ...signedPolicy(policy, signing), ...loose };
  const parts = Object.entries(all).flatMap(([name, data]) =>
    data === undefined ? [] : { name, data },
  );
  const body = formBody([...parts, { name: "file", data, filename }, ...after]);
  return { method: "POST", path, headers: { "Content-Type": FORM_TYPE }, body };
}

const post = async (options) => read(await send(form(options)));

async function expectRefusal(options, error) {
  const reply = await post(options);
  expect(reply.error, reply.text).toBe(error);
  expect(await keysIn(env.FILES)).toEqual([]);
  return reply;
}

test.each([
  ["AWS", 0],
  ["OBS", 10],
  ["token", 5 * MiB],
])("a form signed as %s stores %i bytes with their metadata", async (scheme, size) => {
  const data = randomBytes(size);
  const sha1 = hash("sha1", data, "base64");
  const fields = {
    "Content-Type": "image/png",
    "Content-Disposition": "inline",
    "x-amz-meta-Place": "Zurich, CH",
    "x-amz-checksum-sha1": sha1,
    acl: "private",
  };
  const reply = await post({
    data,
    fields,
    signing: { scheme },
    after: [{ name: "go", data: "" }],
  });
  expect([reply.status, reply.etag]).toEqual([204, `"${hash("md5", data)}"`]);
  expect(reply.headers.get("Location")).toBe(`${ORIGIN}/uploads/in/file`);
  expect(reply.headers.has("X-Upload-Result")).toBe(true);
  await expectFile("in/file", data);
  const head = await obs("HEAD", "/uploads/in/file", {
    headers: { "x-obs-checksum-mode": "ENABLED" },
  });
  expect(Object.fromEntries(head.headers)).toMatchObject({
    etag: reply.etag,
    "content-type": "image/png",
    "content-disposition": "inline",
    "x-obs-meta-place": "Zurich, CH",
    "x-obs-checksum-sha1": sha1,
  });
  await expectNothingLeft();
});

test.each([
  ["a $& é.txt", "in/a $& é.txt"],
  ["C:\\Users\\me\\a.txt", "in/a.txt"],
  ["../../a.txt", "in/a.txt"],
])("the file %s goes to %s", async (filename, key) => {
  await post({ filename, loose: { key: `in/${FILENAME}` }, conditions: [{ key }] });
  await expectFile(key, "abc");
});

describe("the policy", () => {
  test.each([
    [["eq", "$x-amz-meta-a", "b"], { "X-Amz-Meta-A": "b" }, 204],
    [["EQ", "$X-Amz-Meta-A", "b"], { "x-amz-meta-a": "B" }, 403],
    [{ "x-amz-meta-a": "b" }, {}, 403],
    [["starts-with", "$x-amz-meta-a", ""], {}, 204],
    [["starts-with", "$Content-Type", "image/"], { "Content-Type": "image/png" }, 204],
    [["starts-with", "$Content-Type", "image/"], { "Content-Type": "image/png, text/html" }, 403],
    [{ success_action_status: 200 }, { success_action_status: "200" }, 200],
    [["content-length-range", "3", "3"], { "x-ignore-this": "x" }, 204],
  ])("with %j judges %j as %i", async (condition, loose, status) => {
    expect((await post({ conditions: [condition], loose })).status).toBe(status);
    await expectFile("in/file", status === 403 ? null : "abc");
  });

  test.each([
    [{ loose: { key: "out/file" } }, "Policy Condition failed"],
    [{ path: "/images" }, "Policy Condition failed"],
    [{ path: "/images", loose: { bucket: "uploads" } }, "another bucket"],
    [{ loose: { "x-amz-meta-<a>": "b" } }, "Extra input fields: x-amz-meta-&lt;a&gt;"],
    [{ loose: { success_action_redirect: "https://a.test" } }, "Extra input fields"],
    [{ document: { expiration: expiring(), conditions: [BASE[1]] } }, "Extra input fields: bucket"],
    [{ document: { expiration: expiring(-1000), conditions: BASE } }, "Policy expired"],
    [{ signing: { key: READER } }, "may not write"],
  ])("refuses case %#", async (options, message) => {
    expect((await expectRefusal(options, "403 AccessDenied")).text).toContain(message);
  });

  test.each([
    "not JSON",
    "[]",
    { conditions: BASE },
    { expiration: expiring() },
    { expiration: "tomorrow", conditions: BASE },
    ...[
      {},
      null,
      { key: ["a"] },
      ["eq", "key", "a"],
      ["ends-with", "$key", "a"],
      ["eq", "$key", "in/file", "more"],
      ["content-length-range", 0],
      ["content-length-range", -1, 5],
      ["content-length-range", 5, 1],
    ].map((condition) => ({ expiration: expiring(), conditions: [...BASE, condition] })),
  ])("is malformed in case %#", (document) =>
    expectRefusal({ document }, "400 InvalidPolicyDocument"),
  );

  test("may have trailing commas and an escaped dollar sign", async () => {
    const document = `{"expiration":"${expiring()}","conditions":[{"bucket":"uploads"},{"key":"\\$a,]"},]}`;
    await post({ document, loose: { key: "$a,]" } });
    await expectFile("$a,]", "abc");
  });

  test.each([3, 5 * MiB])("holds a file of %i bytes to its range", async (size) => {
    const data = randomBytes(size);
    const within = (min, max) => ({ data, conditions: [["content-length-range", min, max]] });
    await expectRefusal(within(0, size - 1), "400 EntityTooLarge");
    await expectRefusal(within(size + 1, size + 9), "400 EntityTooSmall");
    expect((await post(within(size, size))).status).toBe(204);
    await expectNothingLeft();
  });

  test("stops a file that is too large before the rest of it is sent", async () => {
    const conditions = [["content-length-range", 0, KiB]];
    const stalled = await sendStalled(form({ data: randomBytes(MiB), conditions }), 10 * KiB);
    expect((await read(await stalled.response)).error).toBe("400 EntityTooLarge");
    await stalled.cut();
  });
});

const manyFields = Array.from({ length: 100 }, (_, index) => [`x-ignore-${index}`, ""]);
const TOO_MUCH = "400 MaxPostPreDataLengthExceededError";

test.each([
  ["a wrong secret", { signing: { key: { ...KEY, secret: "x" } } }, "403 SignatureDoesNotMatch"],
  [
    "a wrong OBS secret",
    { signing: { scheme: "OBS", key: { ...KEY, secret: "x" } } },
    "403 AccessDenied",
  ],
  ["an unknown access key", { loose: { AWSAccessKeyId: "nobody" } }, "403 InvalidAccessKeyId"],
  ["no access key", { loose: { AWSAccessKeyId: undefined } }, "403 AccessDenied"],
  ["no signature", { loose: { signature: undefined } }, "400 InvalidArgument"],
  ["no key", { loose: { key: undefined } }, "400 InvalidArgument"],
  ["two keys", { loose: { KEY: "in/other" } }, "400 InvalidArgument"],
  ["a key that leaves its folder", { loose: { key: "in/../a" } }, "400 InvalidArgument"],
  ["two files", { after: [{ name: "file", data: "x" }] }, "400 InvalidArgument"],
  ["a long file name", { filename: "a".repeat(1025) }, "400 InvalidArgument"],
  ["a line end in metadata", { fields: { "x-amz-meta-a": "a\r\nb: c" } }, "400 InvalidArgument"],
  ["a wrong checksum", { fields: { "x-amz-checksum-crc32": "AAAAAA==" } }, "400 BadDigest"],
  ["a wrong MD5", { fields: { "Content-MD5": hash("md5", "x", "base64") } }, "400 BadDigest"],
  ["a public ACL", { fields: { acl: "public-read" } }, "501 NotImplemented"],
  ["tags", { fields: { tagging: "<Tagging/>" } }, "501 NotImplemented"],
  ["encryption", { fields: { "x-obs-server-side-encryption": "kms" } }, "501 NotImplemented"],
  ["a condition", { fields: { "If-None-Match": "*" } }, "501 NotImplemented"],
  ["too many fields", { loose: Object.fromEntries(manyFields) }, TOO_MUCH],
  ["too long a field", { loose: { "x-ignore-a": "x".repeat(64 * KiB) } }, TOO_MUCH],
  ["too much after its file", { after: [{ name: "a", data: "x".repeat(2 * MiB) }] }, TOO_MUCH],
])("a form with %s is refused", (_, options, error) => expectRefusal(options, error));

test.each([100, 5 * MiB])(
  "a form of %i bytes that ends early leaves the old file",
  async (size) => {
    await env.FILES.put("uploads/in/file", "old");
    const request = form({ data: randomBytes(size) });
    const end = request.body.length - 20;
    expect((await read(await sendCut(request, end))).error).toBe("400 IncompleteBody");
    const short = await send({ ...request, body: request.body.subarray(0, end) });
    expect((await read(short)).error).toBe("400 MalformedPOSTRequest");
    await expectFile("in/file", "old");
    await expectNothingLeft();
  },
);

describe("the reply", () => {
  const ETAG = `"${hash("md5", "abc")}"`;

  test("of status 201 describes the file", async () => {
    const { status, all } = await post({
      path: "http://uploads.obs.localhost/",
      fields: { success_action_status: "201", key: "in/<a>" },
    });
    expect([status, ...["Location", "Bucket", "Key", "ETag"].flatMap(all)]).toEqual([
      201,
      "http://uploads.obs.localhost/in/%3Ca%3E",
      "uploads",
      "in/&lt;a&gt;",
      ETAG,
    ]);
  });

  test.each(["success_action_redirect", "redirect"])("follows %s", async (name) => {
    const fields = { [name]: "https://app.test/done?a=b%20c#top", key: "in/a&b #" };
    const { status, headers } = await post({ fields });
    expect([status, headers.get("Location")]).toEqual([
      303,
      `https://app.test/done?a=b%20c&bucket=uploads&key=in%2Fa%26b%20%23&etag=${encodeURIComponent(ETAG)}#top`,
    ]);
  });

  test.each([
    { success_action_status: "404" },
    { success_action_redirect: "javascript:alert(1)" },
    { success_action_redirect: "nowhere" },
  ])("ignores %j", async (fields) => {
    expect((await post({ fields })).status).toBe(204);
  });
});
