import { env } from "cloudflare:workers";
import { afterEach, describe, expect, test, vi } from "vitest";
import { signCallback } from "../../../src/auth/callback.ts";
import { verifyCallback } from "../../../src/library.ts";
import { FORM_TYPE, formBody, MiB, randomBytes, wcsHash } from "../../support/bytes.ts";
import {
  DAY,
  expectFile,
  expectNothingLeft,
  keysIn,
  ORIGIN,
  passTime,
  send,
  sendUnsized,
  stored,
} from "../../support/gateway.ts";
import { b64, KEY, token } from "../../support/keys.ts";
import { batch } from "./calls.ts";

const HASH = wcsHash(Buffer.from("abc"));
const TRICKY = 'a&b=c "d" $(key) 100%+';

afterEach(() => vi.restoreAllMocks());

test("returnBody's pairs join the reply, and each value stays one value", async () => {
  const returnBody =
    "b=$(bucket)&name=$(fname)&size=$(fsize)&type=$(mimeType)&url=$(url)&v=$(x:v)&none=$(x:none)&ip=$(ip)&ms=$(costTime)";
  const wcs = batch({ returnBody }, { Key: b64("d/a b.txt"), "CF-Connecting-IP": "127.0.0.9" });
  expect(await wcs.whole("abc", {}, `/x:v/${b64(TRICKY)}`)).toEqual({
    status: 200,
    hash: HASH,
    key: "d/a b.txt",
    b: "uploads",
    name: "a b.txt",
    size: "3",
    type: "text/plain",
    url: `${ORIGIN}/uploads/d/a%20b.txt`,
    v: TRICKY,
    none: "",
    ip: "127.0.0.9",
    ms: expect.stringMatching(/^\d+$/),
  });
});

describe("a callback", () => {
  const policy = {
    callbackUrl: "http://127.0.0.1/done?app=1",
    callbackBody: "key=$(key)&url=$(url)&v=$(x:v)",
  };

  test("is signed as the vendor's management API is", () => {
    expect(signCallback(KEY, "/stat/Yjpr", "")).toBe(
      "ak:N2Q5NDBlZTAzZWUwMDBiMzAxZDg0ZmNmMDgzYzE2YjdmN2I2ZDUwNg==",
    );
  });

  test("comes once, after the file is stored, and its answer goes to the uploader", async () => {
    const fetch = vi
      .spyOn(globalThis, "fetch")
      .mockImplementation(async () => Response.json({ saw: String(await stored("file")) }));
    const wcs = batch(policy);
    const block = await wcs.mkblk(3, 0, "abc");
    for (const _ of [1, 2]) {
      expect(await wcs.mkfile(3, [block], {}, `/x:v/${b64(TRICKY)}`)).toEqual({
        status: 200,
        saw: "abc",
        response: '{"saw":"abc"}',
      });
    }
    expect(fetch).toHaveBeenCalledOnce();
    const [url, { body, headers }] = fetch.mock.calls[0];
    expect([...new URLSearchParams(body)]).toEqual([
      ["key", "file"],
      ["url", b64(`${ORIGIN}/uploads/file`)],
      ["v", TRICKY],
      [
        "callbackBody",
        `key=file&url=${b64(`${ORIGIN}/uploads/file`)}&v=${encodeURIComponent(TRICKY)}`,
      ],
    ]);
    expect(verifyCallback(KEY, { url, body, authorization: headers.Authorization })).toBe(true);
    expect(
      verifyCallback(KEY, { url, body: `${body}x`, authorization: headers.Authorization }),
    ).toBe(false);
  });

  test.each([
    [/status 500/, () => new Response("{}", { status: 500 })],
    [/status 302/, () => Response.redirect("http://127.0.0.1/elsewhere")],
    [/JSON/, () => new Response("ok")],
    [/over 65536 bytes/, () => Response.json("x".repeat(70_000))],
    [/could not be reached/, () => Promise.reject(new Error("refused"))],
  ])(
    "that fails (%s) is 579 with the file stored, and a repeat tries it again",
    async (message, answer) => {
      const fetch = vi.spyOn(globalThis, "fetch").mockImplementation(async () => answer());
      const wcs = batch(policy);
      const block = await wcs.mkblk(3, 0, "abc");
      expect(await wcs.mkfile(3, [block])).toEqual({
        status: 579,
        code: "579",
        message: expect.stringMatching(message),
      });
      await expectFile("file", "abc");
      fetch.mockImplementation(async () => Response.json({ ok: true }));
      expect(await wcs.mkfile(3, [block])).toMatchObject({ status: 200, ok: true });
    },
  );
});

describe("the form upload", () => {
  const file = (data) => ({ name: "file", filename: "照片.png", data });
  const field = (name, data) => ({ name, data });
  const post = (parts, how = send) =>
    how({
      method: "POST",
      path: "/file/upload",
      headers: { "Content-Type": FORM_TYPE },
      body: formBody(parts),
    });
  const decoded = (text) => JSON.parse(Buffer.from(text, "base64url"));

  test("takes 4 MiB before its token, as the browser SDK sends it", async () => {
    const data = randomBytes(4 * MiB);
    const response = await post([
      file(data),
      field("token", token({ returnBody: "v=$(x:v)&f=$(fname)" })),
      field("key", "k"),
      field("mimeType", "a/b"),
      field("x:v", TRICKY),
    ]);
    const reply = Buffer.from(await response.text(), "base64url").toString();
    expect(Object.fromEntries(new URLSearchParams(reply))).toEqual({
      hash: wcsHash(data),
      v: TRICKY,
      f: "照片.png",
    });
    await expectFile("k", data);
    expect((await env.FILES.head("uploads/k")).httpMetadata.contentType).toBe("a/b");
  });

  test("holds no more than that before the token", async () => {
    const response = await post([file(randomBytes(4 * MiB + 1)), field("token", token())]);
    expect(await response.json()).toEqual({
      code: "401",
      message: expect.stringMatching(/must come before.*MAX_FILE_BYTES_BEFORE_TOKEN/),
    });
  });

  test("streams a large file after its token, with no length and the key last", async () => {
    const data = randomBytes(19 * MiB);
    const response = await post(
      [field("token", token()), file(data), field("key", "late")],
      sendUnsized,
    );
    expect(decoded(await response.text())).toEqual({ hash: wcsHash(data), key: "late" });
    await expectFile("late", data);
    await expectNothingLeft();
  });

  test("names the file by scope, saveKey, key or filename, in that order", async () => {
    const keyFor = async (policy, ...fields) =>
      decoded(await (await post([field("token", token(policy)), ...fields, file("abc")])).text())
        .key;
    expect(await keyFor({ scope: "uploads:s", saveKey: "x" }, field("key", "k"))).toBe("s");
    expect(await keyFor({ saveKey: "$(hash)/$(fname)" }, field("key", "k"))).toBe(
      `${HASH}/照片.png`,
    );
    expect(await keyFor({ saveKey: "$(fsize)-$(mimeType)" }, field("fsize", "9"))).toBe(
      "3-image/png",
    );
    expect(await keyFor({}, field("key", "k"))).toBe("k");
    expect(await keyFor({})).toBe("照片.png");
  });

  test("can be repeated, but other bytes do not overwrite", async () => {
    const credential = field("token", token());
    expect((await post([credential, file("abc")])).status).toBe(200);
    expect((await post([credential, file("abc")])).status).toBe(200);
    expect((await post([credential, file("xyz")])).status).toBe(406);
    await expectFile("照片.png", "abc");
  });

  test("honours deadline and fsizeLimit", async () => {
    expect((await post([file("abc"), field("token", token({ fsizeLimit: 2 }))])).status).toBe(401);
    expect(
      (await post([file("abc"), field("token", token()), field("deadline", "1")])).status,
    ).toBe(200);
    await passTime(2 * DAY);
    expect(await keysIn(env.FILES)).toEqual([]);
  });

  test("redirects to returnUrl with the result or the error", async () => {
    const credential = field("token", token({ returnUrl: "https://app.test/back?a=1" }));
    const queryOf = (response) => [
      response.status,
      Object.fromEntries(new URL(response.headers.get("Location")).searchParams),
    ];
    expect(queryOf(await post([credential, file("abc")]))).toEqual([
      303,
      { a: "1", upload_ret: b64(JSON.stringify({ hash: HASH, key: "照片.png" })) },
    ]);
    expect(queryOf(await post([credential, file("xyz")]))).toEqual([
      303,
      { a: "1", code: "406", message: expect.stringMatching(/exists/) },
    ]);
  });

  test("without a file, or with two, is 400 and stores nothing", async () => {
    expect((await post([field("token", token())])).status).toBe(400);
    expect((await post([field("token", token()), file("a"), file("b")])).status).toBe(400);
    expect(await keysIn(env.FILES)).toEqual([]);
  });
});
