import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { blobPart, blobRef, FORM_TYPE, MiB, randomBytes, summary } from "../support/bytes.ts";
import { blobForm } from "../support/clients.ts";
import {
  emptyBuckets,
  expectNothingLeft,
  keysIn,
  manualBody,
  ORIGIN,
  SECOND,
  send,
  sendCut,
  sendUnsized,
  skipTime,
} from "../support/gateway.ts";
import { basic, READER, STRANGER } from "../support/keys.ts";
import { world } from "../support/world.ts";

const ROOT = "/bs/uploads/camli";
const AUTH = { Authorization: basic() };
const TERMS = {
  maxUploadSize: 32 * MiB,
  uploadUrl: expect.stringContaining(`${ORIGIN}${ROOT}/upload?`),
  uploadUrlExpirationSeconds: 7200,
};

const call = (method, path, body, headers) =>
  send({ method, path: `${ROOT}/${path}`, headers: { ...AUTH, ...headers }, body });
const upload = async (parts) => (await send(blobForm(parts))).json();
const refsForm = (refs) => refs.map((ref, index) => `blob${index + 1}=${ref}`).join("&");
const stat = async (refs, headers) =>
  (await call("POST", "stat", `camliversion=1&${refsForm(refs)}`, headers)).json();
const sized = (data, algorithm) => ({
  blobRef: blobRef(data, algorithm),
  size: Buffer.byteLength(data),
});

async function expectBlob(ref, data) {
  const response = await call("GET", ref);
  expect(response.ok ? summary(Buffer.from(await response.arrayBuffer())) : null).toBe(
    summary(data),
  );
}

describe("the spec", () => {
  test("its example: two blobs, one of 29 MB, and a reply with exactly the required keys", async () => {
    const blobs = [randomBytes(12_312), randomBytes(29_384_933, 2)];
    const reply = await upload(blobs.map((data) => blobPart(data, blobRef(data, "sha1"))));
    expect(reply).toEqual({ received: blobs.map((data) => sized(data, "sha1")), ...TERMS });
    for (const data of blobs) await expectBlob(blobRef(data, "sha1"), data);
    expect(world.peaks.bufferedBytes).toBeLessThan(2 * MiB);
    await expectNothingLeft();
  });

  test.each([10, 2 * MiB, 12 * MiB])(
    "the server MUST reject %i bytes that do not match their ref, and never shows them",
    async (size) => {
      const [good, bad] = [randomBytes(size, 1), randomBytes(size, 2)];
      const published = [];
      world.onR2 = ({ bucket, method, when }) =>
        bucket === "FILES" &&
        when === "after" &&
        /put|complete/.test(method) &&
        published.push(method);
      const attempt = async () => {
        expect(await upload([blobPart(bad, blobRef(good))])).toEqual({
          received: [],
          errorText: expect.stringMatching(/do not match/),
          ...TERMS,
        });
        expect((await call("PUT", blobRef(good), bad)).status).toBe(400);
      };
      await attempt();
      expect(published).toEqual([]);
      expect((await call("PUT", blobRef(good), good)).status).toBe(204);
      await attempt();
      await expectBlob(blobRef(good), good);
      await expectNothingLeft();
    },
  );

  test.each([
    ["MUST have a name that is its ref", { name: "sha224-xyz" }, /not a blob ref/],
    [
      "MUST have a ref of a known digest",
      { name: "md5-0cc175b9c0f1b6a831c399e269772661" },
      /not a sha1/,
    ],
    [
      "MUST have a Content-Type, and servers SHOULD fail without",
      { type: undefined },
      /Content-Type/,
    ],
    ["MUST have a filename", { filename: undefined }, /filename/],
  ])("a part %s, and the good parts are kept", async (_, change, errorText) => {
    const reply = await upload([
      blobPart("before"),
      { ...blobPart("a"), ...change },
      blobPart("after"),
    ]);
    expect(reply).toEqual({
      received: [sized("before"), sized("after")],
      errorText: expect.stringMatching(errorText),
      ...TERMS,
    });
    expect(await keysIn(env.FILES)).toHaveLength(2);
  });

  test("after a dropped connection, stat reports exactly the blobs that arrived whole", async () => {
    const blobs = [1, 2, 3, 4].map((seed) => randomBytes(1000, seed));
    const request = blobForm(blobs.map((data) => blobPart(data)));
    await sendCut(request, request.body.indexOf(blobs[2]) + 999);
    expect((await stat(blobs.map((data) => blobRef(data)))).stat).toEqual(
      blobs.slice(0, 2).map((data) => sized(data)),
    );
  });
});

test.each(["sha1", "sha224", "sha256"])(
  "%s blobs go by PUT, GET, HEAD and range, the empty one too",
  async (algorithm) => {
    for (const data of ["", "0123456789"]) {
      expect((await call("PUT", blobRef(data, algorithm), data)).status).toBe(204);
      await expectBlob(blobRef(data, algorithm), data);
      expect((await call("HEAD", blobRef(data, algorithm))).headers.get("Content-Length")).toBe(
        `${data.length}`,
      );
    }
    const part = await call("GET", blobRef("0123456789", algorithm), undefined, {
      Range: "bytes=2-4",
    });
    expect([part.status, Buffer.from(await part.arrayBuffer()).toString()]).toEqual([206, "234"]);
    expect([
      (await call("GET", blobRef("absent", algorithm))).status,
      (await call("GET", `${algorithm}-00`)).status,
    ]).toEqual([404, 400]);
  },
);

test("blobs may hold the start of the boundary", async () => {
  const blobs = [
    "\r\n--boundar",
    "a\r\n--boundaryX\r\n",
    "\r\n--boundary-x",
    "--boundary",
    "\r",
    "\n--boundary\r\n",
  ].map((text) => `x${text}`);
  expect((await upload(blobs.map((data) => blobPart(data)))).received).toEqual(
    blobs.map((data) => sized(data)),
  );
});

test("a quoted boundary, and Content-Type before Content-Disposition", async () => {
  const body = `--a b\r\ncontent-type: x/y\r\nCONTENT-DISPOSITION: form-data; filename=f; name=${blobRef("hi")}\r\n\r\nhi\r\n--a b--`;
  expect(
    (
      await (
        await call("POST", "upload", body, {
          "Content-Type": 'Multipart/Form-Data; boundary="a b"',
        })
      ).json()
    ).received,
  ).toEqual([sized("hi")]);
});

test("500 small blobs go in one request, and again at once", async () => {
  const blobs = Array.from({ length: 500 }, (_, seed) => randomBytes(100, seed));
  for (const _ of [1, 2]) {
    expect(await upload(blobs.map((data) => blobPart(data)))).toEqual({
      received: blobs.map((data) => sized(data)),
      ...TERMS,
    });
  }
  await expectBlob(blobRef(blobs[499]), blobs[499]);
});

test("over 1,000 small blobs in one request are all stored", async () => {
  const blobs = Array.from({ length: 1100 }, (_, index) => `${index}`);
  expect(await upload(blobs.map((data) => blobPart(data)))).toEqual({
    received: blobs.map((data) => sized(data)),
    ...TERMS,
  });
  await expectBlob(blobRef("1099"), "1099");
});

test.each([10, 2 * MiB])(
  "one blob of %i bytes can be uploaded many times at once",
  async (size) => {
    const data = randomBytes(size);
    const replies = await Promise.all([1, 2, 3].map(() => upload([blobPart(data)])));
    expect(replies.map(({ received }) => received)).toEqual(Array(3).fill([sized(data)]));
  },
);

test("an upload is 400 if it is no form, and 413 if too large", async () => {
  expect((await call("POST", "upload", "x", { "Content-Type": "text/plain" })).status).toBe(400);
  expect((await call("POST", "upload", "x", { "Content-Type": FORM_TYPE })).status).toBe(400);
  expect((await send({ ...blobForm([]), body: manualBody(32 * MiB + 1).stream })).status).toBe(413);
  expect((await sendUnsized(blobForm([blobPart(Buffer.alloc(32 * MiB))]))).status).toBe(413);
  await expectNothingLeft();
});

describe("stat", () => {
  test("lists what is present, without repeats, up to the first gap", async () => {
    await upload([blobPart("a"), blobPart("b")]);
    const query = `camliversion=1&maxwaitsec=9&${refsForm([blobRef("a"), blobRef("x"), "foo-00", blobRef("a")])}&blob6=${blobRef("b")}`;
    expect(await (await call("GET", `stat?${query}`)).json()).toEqual({
      stat: [sized("a")],
      ...TERMS,
    });
  });

  test("takes 1,000 refs within production's limits, and no more", async () => {
    await upload([blobPart("999")]);
    const refs = Array.from({ length: 1001 }, (_, index) => blobRef(`${index}`));
    expect((await stat(refs.slice(0, 1000))).stat).toEqual([sized("999")]);
    expect(world.peaks).toMatchObject({ calls: 1001, open: 6 });
    expect(await stat(refs)).toEqual({ errorText: expect.stringMatching(/1000 refs/) });
  });

  test.each([`blob1=${blobRef("a")}`, "camliversion=1&blob1=sha1-XYZ"])(
    "is 400 for %s",
    async (query) => {
      expect((await call("GET", `stat?${query}`)).status).toBe(400);
    },
  );
});

describe("an upload URL", () => {
  const post = (path) =>
    send({ ...blobForm([blobPart("a")]), path, headers: { "Content-Type": FORM_TYPE } });

  test("needs no other credential, expires when it says, and cannot renew itself", async () => {
    const { uploadUrl } = await stat([]);
    skipTime(7100 * SECOND);
    const reply = await (await post(uploadUrl)).json();
    expect(reply).toMatchObject({ received: [sized("a")], uploadUrl });
    skipTime((reply.uploadUrlExpirationSeconds + 1) * SECOND);
    expect((await post(uploadUrl)).status).toBe(401);
  });

  test("allows nothing if altered, or given to a read-only key", async () => {
    const { uploadUrl } = await stat([]);
    const readers = (await stat([], { Authorization: basic(READER) })).uploadUrl;
    for (const url of [
      uploadUrl.replace("/uploads/", "/images/"),
      uploadUrl.replace("expires=", "expires=9"),
      readers,
    ]) {
      expect((await post(url)).status).toBe(401);
    }
  });
});

test("enumerate pages in order, and remove removes", async () => {
  const blobs = ["a", "b", "c"]
    .map((data) => sized(data))
    .sort((x, y) => (x.blobRef < y.blobRef ? -1 : 1));
  await upload(["a", "b", "c"].map((data) => blobPart(data)));
  await env.FILES.put("uploads/ordinary", "file");
  const list = async (query) => (await call("GET", `enumerate-blobs?${query}`)).json();
  expect(await list("after=&limit=2")).toEqual({
    blobs: blobs.slice(0, 2),
    continueAfter: blobs[1].blobRef,
  });
  expect(await list(`after=${blobs[1].blobRef}`)).toEqual({ blobs: blobs.slice(2) });
  expect(await (await call("POST", "remove", refsForm([blobs[0].blobRef]))).json()).toEqual({
    removed: [blobs[0].blobRef],
  });
  expect(await list("")).toEqual({ blobs: blobs.slice(1) });
});

test("discovery gives the blob root, in exactly the type that the client wants", async () => {
  const accept = { Accept: "text/x-camli-configuration" };
  for (const [path, headers, blobRoot] of [
    ["/", { ...AUTH, ...accept }, "/bs/uploads/"],
    ["/?camli.mode=config", { Authorization: basic(STRANGER) }, "/bs/images/"],
    ["/bs/b/", { ...AUTH, ...accept }, "/bs/b/"],
  ]) {
    const response = await send({ path, headers });
    expect([response.headers.get("Content-Type"), await response.json()]).toEqual([
      "text/javascript",
      { blobRoot, storageGeneration: expect.any(String) },
    ]);
  }
  const refused = await send({ path: "/", headers: accept });
  expect([refused.status, refused.headers.get("WWW-Authenticate")]).toEqual([
    401,
    'Basic realm="chunkgate"',
  ]);
});

test("a bucket keeps its storageGeneration until it is emptied, and shares it with none", async () => {
  const generationOf = async (bucket) =>
    (await (await send({ path: `/bs/${bucket}/?camli.mode=config`, headers: AUTH })).json())
      .storageGeneration;
  const [first, twin] = await Promise.all([generationOf("uploads"), generationOf("uploads")]);
  expect([twin, await generationOf("uploads")]).toEqual([first, first]);
  expect(await generationOf("images")).not.toBe(first);
  await emptyBuckets();
  skipTime(2 * SECOND);
  expect(await generationOf("uploads")).toEqual(expect.not.stringContaining(first));
});
