// What the vendor's SDKs, and backends that were written for it, send and expect.

import { env } from "cloudflare:workers";
import { afterEach, describe, expect, test, vi } from "vitest";
import { signCallback } from "../../../src/auth/callback.ts";
import { FORM_TYPE, formBody, MiB, randomBytes, wcsHash } from "../../support/bytes.ts";
import {
  deploy,
  expectFile,
  expectNothingLeft,
  keysIn,
  ORIGIN,
  send,
  sendCut,
} from "../../support/gateway.ts";
import { b64, KEY, signed, token } from "../../support/keys.ts";
import { world } from "../../support/world.ts";
import { batch } from "./calls.ts";

const HASH = wcsHash(Buffer.from("abc"));

/** The file comes first, as the Java SDK sends it. */
const form = (data, fields, path = "/file/upload") => ({
  method: "POST",
  path,
  headers: { "Content-Type": FORM_TYPE },
  body: formBody([
    { name: "file", filename: "a b.png", data },
    ...Object.entries(fields).map(([name, data]) => ({ name, data })),
  ]),
});
const decoded = async (response) => Buffer.from(await response.text(), "base64url").toString();

afterEach(() => vi.restoreAllMocks());

describe("with MAX_FILE_BYTES_BEFORE_TOKEN, a file before its token", () => {
  const DATA = randomBytes(4 * MiB + 1);

  test("is stored, and can be sent again", async () => {
    await deploy({ MAX_FILE_BYTES_BEFORE_TOKEN: DATA.length });
    const request = form(DATA, { token: token({ prefix: "in" }), key: "k" });
    for (const _ of [1, 2]) {
      expect(JSON.parse(await decoded(await send(request)))).toEqual({
        hash: wcsHash(DATA),
        key: "in/k",
      });
    }
    await expectFile("in/k", DATA);
    await expectNothingLeft();
  });

  test.each([
    [401, /MAX_FILE_BYTES_BEFORE_TOKEN/, randomBytes(5 * MiB + 1), () => token()],
    [401, /wrong signature/, DATA, () => token({}, { id: "ak", secret: "wrong" })],
    [401, /limited to 100 bytes/, DATA, () => token({ fsizeLimit: 100 })],
    [415, /does not begin like/, DATA, () => token({ types: ["image/*"] })],
  ])("is refused with %i %s, and leaves nothing", async (status, message, data, makeToken) => {
    await deploy({ MAX_FILE_BYTES_BEFORE_TOKEN: "5MiB" });
    const response = await send(form(data, { token: makeToken() }));
    expect(await response.json()).toEqual({
      code: `${status}`,
      message: expect.stringMatching(message),
    });
    expect(await keysIn(env.FILES)).toEqual([]);
    await expectNothingLeft();
  });

  test("leaves nothing if it is cut", async () => {
    await deploy({ MAX_FILE_BYTES_BEFORE_TOKEN: "6MiB" });
    await sendCut(form(randomBytes(5 * MiB), { token: token() }), 4.5 * MiB);
    await expectNothingLeft();
  });
});

test.each([
  ["url=$(url)&size=$(fsize)", `url=${ORIGIN}/uploads/a%20b.png&size=3&hash=${HASH}`],
  ["hash=$(hash)&v=$(x:v)", `hash=${HASH}&v=%22a%22%26b`],
  ['{"v":"$(x:v)"}', '{"v":"\\"a\\"&b"}'],
])("a form's reply to the returnBody %s is the filled template", async (returnBody, expected) => {
  const response = await send(form("abc", { token: token({ returnBody }), "x:v": '"a"&b' }));
  expect(await decoded(response)).toBe(expected);
});

test("values that JavaScript made from nothing count as absent", async () => {
  await send(form("abc", { token: token(), key: "undefined", mimeType: "null", deadline: "null" }));
  await batch({}, { Key: b64("b.png"), MimeType: "undefined", Deadline: "undefined" }).whole("abc");
  for (const key of ["a b.png", "b.png"]) {
    expect((await env.FILES.head(`uploads/${key}`)).httpMetadata.contentType).toBe("image/png");
  }
});

describe("a callback", () => {
  async function mkfileAfter(answer, status) {
    vi.spyOn(globalThis, "fetch").mockImplementation(async () => new Response(answer, { status }));
    const headers = {
      Authorization: token({ callbackUrl: "http://127.0.0.1/done" }),
      UploadBatch: "b",
      Key: b64("k"),
    };
    return (await send({ method: "POST", path: "/mkfile/0", headers })).text();
  }

  test.each([
    [
      '{"id":12345678901234567890}',
      '{"id":12345678901234567890,"response":"{\\"id\\":12345678901234567890}"}',
    ],
    ["{}", '{"response":"{}"}'],
    ['{"response":1}', '{"response":1}'],
    ["[1]", "[1]"],
  ])("that answers %s gives the uploader %s", async (answer, expected) => {
    expect(await mkfileAfter(answer, 200)).toBe(expected);
  });

  test.each([
    [415, '{"message":"Only images."}', ": Only images."],
    [415, "Only images.\n", ": Only images."],
    [503, '{"error":"Only images."}', ": Only images."],
    [400, "x".repeat(600), `: ${"x".repeat(500)}`],
    [404, "<html>Not found</html>", "."],
    [500, "TypeError at server.js:7", "."],
  ])(
    "that refuses with %i passes its message on, and does not log it",
    async (status, answer, ending) => {
      expect(JSON.parse(await mkfileAfter(answer, status))).toEqual({
        code: "579",
        message: `The file is stored, but its callback answered with status ${status}${ending}`,
      });
      expect(world.log.join()).not.toContain("Only images");
    },
  );
});

test("successes and errors both have X-Reqid", async () => {
  for (const request of [form("abc", { token: token() }), { method: "POST", path: "/mkblk/1/0" }]) {
    const { headers } = await send(request);
    expect(headers.get("X-Reqid")).toBe(headers.get("X-Request-Id"));
  }
});

describe("a call that is not served", () => {
  test.each([
    ["GET", "/stat/Yjpr"],
    ["POST", "/delete/Yjpr"],
    ["GET", "/list?bucket=uploads"],
    ["POST", "/fmgr/fetch"],
  ])("%s %s is told by its signature", async (method, path) => {
    const response = await send({
      method,
      path,
      headers: { Authorization: signCallback(KEY, path, "") },
    });
    expect(await response.json()).toEqual({
      code: "501",
      message: expect.stringMatching(/no WCS management API.*S3/),
    });
  });

  test.each(["/append/0", "/multifile/upload"])("%s is told by its form", async (path) => {
    expect(await (await send(form("abc", { token: token() }, path))).json()).toMatchObject({
      code: "501",
    });
  });

  test("takes no name away from a bucket", async () => {
    await deploy({ BUCKETS: "stat,append" });
    await send(signed({ method: "PUT", path: "/stat/Yjpr", body: Buffer.from("abc") }));
    await expectFile("Yjpr", "abc", "stat");
    const initiate = {
      method: "POST",
      path: "/append/0?uploads",
      headers: { "Content-Type": "multipart/mixed" },
    };
    expect((await send(signed(initiate))).status).toBe(200);
  });
});
