// Every route against every kind of credential that must not work on it.

import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { blobPart, blobRef, FORM_TYPE, formBody, hash } from "../support/bytes.ts";
import {
  completeXml,
  ObsClient,
  TUS,
  TUS_CHUNK,
  TusClient,
  tusMetadata,
  UcloudClient,
  WcsClient,
} from "../support/clients.ts";
import { deploy, keysIn, send } from "../support/gateway.ts";
import {
  ACCESS_KEYS,
  b64,
  basic,
  KEY,
  OTHER_KEY,
  READER,
  STRANGER,
  signed,
  token,
} from "../support/keys.ts";
import { world } from "../support/world.ts";

const DATA = Buffer.from("abcdef");
const BLOB = blobRef("blob");

/** Each makes a request from a credential: `{ key, policy, date, text }`. */
const byToken =
  (make) =>
  ({ key, policy, text }, state) =>
    make(text ?? token({ overwrite: 1, ...policy }, key), state);
const bySignature =
  (make) =>
  ({ key, date, text }, state) => {
    const request = make(state);
    const withDate = { ...request, headers: { ...request.headers, ...(date && { Date: date }) } };
    return text === undefined
      ? signed(withDate, { key })
      : { ...request, headers: { Authorization: text } };
  };
const byBasic =
  (method, path, body, headers) =>
  ({ key, text }) => ({
    method,
    path: `/bs/uploads/${path}`,
    body,
    headers: { ...headers, Authorization: text ?? basic(key) },
  });
const wcs = (method, pathOf, bodyOf) =>
  byToken((Authorization, { wcs }) => ({
    method,
    path: pathOf(wcs),
    body: bodyOf(wcs),
    headers: { Authorization, UploadBatch: wcs.batch, Key: b64("file") },
  }));
const obs = (method, path, body) =>
  bySignature(() => ({ method, path, body: body && Buffer.from(body) }));
const obsUpload = (method, query = "", body) =>
  bySignature(({ obs }) => ({
    method,
    path: `/uploads/file?uploadId=${obs.id}${query}`,
    body: body && Buffer.from(body),
  }));
const byId =
  (make) =>
  ({ text }, state) =>
    make(text, state);
const ucloud = (method, suffix, body) =>
  byId((text, { ucloud }) => ({
    method,
    path: `/ucloud/chunked${suffix}`,
    body,
    headers: { "Chunked-Upload-Token": text ?? ucloud.token, "Chunked-Upload-Offset": "3" },
  }));
const tus = (method, body) =>
  byId((text, { tus }) => ({
    method,
    path: text === undefined ? tus.path : `/tus/${text || "0"}`,
    body,
    headers: { ...TUS_CHUNK, "Upload-Offset": "3" },
  }));

const ALWAYS = ["none", "malformed", "a removed key"];
const READ = [...ALWAYS, "a wrong secret", "another bucket's key"];
const WRITE = [...READ, "a read-only key"];
const TOKEN = [...WRITE, "expired"];
const OWN = ["another key's upload"];
const SCOPED = ["a token for another file"];

const ROUTES = {
  mkblk: [
    wcs(
      "POST",
      () => "/mkblk/1/5",
      () => "x",
    ),
    TOKEN,
  ],
  bput: [
    wcs(
      "POST",
      ({ blocks }) => `/bput/${blocks[0].ctx}/6`,
      () => "",
    ),
    [...TOKEN, ...OWN, ...SCOPED],
  ],
  mkfile: [
    wcs(
      "POST",
      () => "/mkfile/6",
      ({ blocks }) => blocks[0].ctx,
    ),
    [...TOKEN, ...OWN, ...SCOPED],
  ],
  "DELETE mkfile": [
    wcs(
      "DELETE",
      () => "/mkfile",
      () => undefined,
    ),
    TOKEN,
  ],
  "form upload": [
    byToken((data) => ({
      method: "POST",
      path: "/file/upload",
      headers: { "Content-Type": FORM_TYPE },
      body: formBody([
        { name: "token", data },
        { name: "file", filename: "file", data: "x" },
      ]),
    })),
    TOKEN,
  ],
  createUpload: [
    byToken((text) => ({
      method: "POST",
      path: "/api/files/upload",
      headers: { Authorization: `Bearer ${text}` },
      body: JSON.stringify({ items: [{ id: "/uploads/new", supportedProtocols: ["CHUNKED"] }] }),
    })),
    [...TOKEN, ...SCOPED],
  ],
  uploadChunk: [ucloud("POST", "", "def"), ALWAYS],
  "UCloud size": [ucloud("GET", ""), ALWAYS],
  "UCloud finish": [
    byId((text, { unsized }) => ({
      method: "POST",
      path: "/ucloud/chunked/finish",
      headers: { "Chunked-Upload-Token": text ?? unsized.token },
    })),
    ALWAYS,
  ],
  "UCloud abort": [ucloud("DELETE", ""), ALWAYS],
  "tus POST": [
    byToken((text) => ({
      method: "POST",
      path: "/tus",
      headers: {
        ...TUS,
        Authorization: `Bearer ${text}`,
        "Upload-Length": "1",
        "Upload-Metadata": tusMetadata({ key: "new" }),
      },
    })),
    TOKEN,
  ],
  "tus final POST": [
    byToken((text, { partial }) => ({
      method: "POST",
      path: "/tus",
      headers: {
        ...TUS,
        Authorization: `Bearer ${text}`,
        "Upload-Concat": `final;${partial}`,
        "Upload-Metadata": tusMetadata({ key: "new" }),
      },
    })),
    [...TOKEN, ...OWN],
  ],
  "tus HEAD": [tus("HEAD"), ALWAYS],
  "tus PATCH": [tus("PATCH", "def"), ALWAYS],
  "tus DELETE": [tus("DELETE"), ALWAYS],
  Initiate: [obs("POST", "/uploads/new?uploads"), TOKEN],
  UploadPart: [obsUpload("PUT", "&partNumber=2", "x"), [...TOKEN, ...OWN]],
  ListParts: [obsUpload("GET"), [...TOKEN, ...OWN]],
  Complete: [obsUpload("POST", "", completeXml([[1, hash("md5", DATA)]])), [...TOKEN, ...OWN]],
  Abort: [obsUpload("DELETE"), [...TOKEN, ...OWN]],
  PutObject: [obs("PUT", "/uploads/new", "x"), TOKEN],
  DeleteObject: [obs("DELETE", "/uploads/existing"), TOKEN],
  DeleteObjects: [
    obs("POST", "/uploads?delete", "<Delete><Object><Key>existing</Key></Object></Delete>"),
    TOKEN,
  ],
  CreateBucket: [obs("PUT", "/uploads"), TOKEN],
  GetObject: [obs("GET", "/uploads/existing"), [...READ, "expired"]],
  HeadObject: [obs("HEAD", "/uploads/existing"), [...READ, "expired"]],
  ListObjects: [obs("GET", "/uploads"), [...READ, "expired"]],
  ListMultipartUploads: [obs("GET", "/uploads?uploads"), [...READ, "expired"]],
  HeadBucket: [obs("HEAD", "/uploads"), [...READ, "expired"]],
  GetBucketLocation: [obs("GET", "/uploads?location"), [...READ, "expired"]],
  ListBuckets: [obs("GET", "/"), [...ALWAYS, "a wrong secret", "expired"]],
  discovery: [byBasic("GET", "?camli.mode=config"), READ],
  stat: [byBasic("GET", "camli/stat?camliversion=1"), READ],
  enumerate: [byBasic("GET", "camli/enumerate-blobs"), READ],
  "GET blob": [byBasic("GET", `camli/${BLOB}`), READ],
  "HEAD blob": [byBasic("HEAD", `camli/${BLOB}`), READ],
  "PUT blob": [byBasic("PUT", `camli/${blobRef("x")}`, "x"), WRITE],
  "blob upload": [
    byBasic("POST", "camli/upload", formBody([blobPart("x")]), { "Content-Type": FORM_TYPE }),
    WRITE,
  ],
  remove: [byBasic("POST", "camli/remove", `blob1=${BLOB}`), WRITE],
};

const CREDENTIALS = {
  none: { text: "" },
  malformed: { text: "ak:bm9uc2Vuc2U=:bm9uc2Vuc2U=" },
  expired: { key: KEY, policy: { deadline: "1" }, date: "Wed, 01 Jul 2015 05:15:55 GMT" },
  "a wrong secret": { key: { ...KEY, secret: "wrong" } },
  "a read-only key": { key: READER },
  "another bucket's key": { key: STRANGER },
  "another key's upload": { key: OTHER_KEY },
  "a token for another file": { key: KEY, policy: { scope: "uploads:another" } },
  "a removed key": { key: KEY },
};

async function halfFinishedUploads() {
  await env.FILES.put("uploads/existing", "x");
  await env.FILES.put(`uploads/.chunkgate/blobs/${BLOB}`, "blob");
  const begin = async (Client, chunkSize, limit = 1) => {
    const client = new Client(send, { key: "file", data: DATA, chunkSize });
    await client.start();
    await client.sendChunks({ limit });
    return client.state;
  };
  const headers = {
    ...TUS,
    Authorization: token(),
    "Upload-Length": "0",
    "Upload-Concat": "partial",
  };
  const partial = (await send({ method: "POST", path: "/tus", headers })).headers.get("Location");
  return {
    wcs: await begin(WcsClient, 6),
    obs: await begin(ObsClient, 6),
    ucloud: await begin(UcloudClient, 3),
    unsized: await begin(UcloudClient, 3, 0),
    tus: await begin(TusClient, 3),
    partial,
  };
}

test.each(Object.entries(ROUTES))("%s", async (_, [request, refused]) => {
  const state = await halfFinishedUploads();
  const touched = [];
  world.onR2 = ({ method }) => touched.push(method);
  for (const name of refused) {
    await deploy(
      name === "a removed key" ? { ACCESS_KEYS: JSON.stringify(ACCESS_KEYS.slice(1)) } : {},
    );
    const { status } = await send(request(CREDENTIALS[name], state));
    expect(refused === ALWAYS ? [400, 403, 404] : [401, 403], name).toContain(status);
  }
  expect(touched).toEqual([]);
  // The same request works with the right credential, so it was the credential that failed.
  await deploy({});
  expect((await send(request({ key: KEY }, state))).ok).toBe(true);
});

test("a token for one file writes that file, whatever key the request names", async () => {
  const scoped = token({ scope: "uploads:mine" });
  await send({
    method: "POST",
    path: "/mkfile/0",
    headers: { Authorization: scoped, UploadBatch: "b", Key: b64("theirs") },
  });
  await send({
    method: "POST",
    path: "/tus",
    headers: {
      ...TUS,
      Authorization: scoped,
      "Upload-Length": "0",
      "Upload-Metadata": tusMetadata({ key: "theirs" }),
    },
  });
  const body = formBody([
    { name: "token", data: scoped },
    { name: "key", data: "theirs" },
    { name: "file", data: "" },
  ]);
  await send({
    method: "POST",
    path: "/file/upload",
    headers: { "Content-Type": FORM_TYPE },
    body,
  });
  expect(await keysIn(env.FILES)).toEqual(["uploads/mine"]);
});

test("one protocol's id opens nothing in another", async () => {
  const state = await halfFinishedUploads();
  expect(
    (await send({ method: "HEAD", path: `/tus/${state.ucloud.token}`, headers: TUS })).status,
  ).toBe(404);
  expect(
    (await send(signed({ method: "GET", path: `/uploads/other?uploadId=${state.obs.id}` }))).status,
  ).toBe(404);
});

describe("no name reaches another bucket, the blobs or STAGING", () => {
  const names = [
    "../images/x",
    "a/../../images/x",
    "..%2Fimages%2Fx",
    "/images/x",
    "..\\images\\x",
    `.chunkgate/blobs/${BLOB}`,
    `./.chunkgate/blobs/${BLOB}`,
    `/.chunkgate/blobs/${BLOB}`,
  ];

  test.each(names)("as the key %j", async (key) => {
    for (const Client of [WcsClient, UcloudClient, TusClient]) {
      await new Client(send, { key, data: DATA, chunkSize: 6 })
        .upload()
        .catch((error) => expect(error.status).toBe(400));
    }
    await send(
      signed(
        { method: "PUT", path: `/uploads/${encodeURIComponent(key)}`, body: DATA },
        { key: OTHER_KEY },
      ),
    );
    expect(
      (await keysIn(env.FILES)).filter(
        (stored) => stored !== `uploads/${key}` || key.startsWith(".chunkgate"),
      ),
    ).toEqual([]);
  });

  test.each(["uploads/../images", "uploads/.chunkgate", "STAGING", "*", "__proto__", ""])(
    "as the bucket %j",
    async (bucket) => {
      const headers = { Authorization: token({ scope: `${bucket}:x` }), UploadBatch: "b" };
      expect((await send({ method: "POST", path: "/mkfile/0", headers })).status).toBe(404);
      expect(
        (
          await send({
            method: "PUT",
            path: `/bs/${encodeURIComponent(bucket) || "-"}/camli/${BLOB}`,
            headers: { Authorization: basic() },
            body: "blob",
          })
        ).status,
      ).toBe(404);
      expect(world.counts.writes).toBe(0);
    },
  );

  test("a blob cannot be read, copied or deleted as an object", async () => {
    const { obs } = await halfFinishedUploads();
    const path = `/uploads/.chunkgate/blobs/${BLOB}`;
    const copy = {
      method: "PUT",
      path: `/uploads/file?uploadId=${obs.id}&partNumber=1`,
      headers: { "x-obs-copy-source": path },
    };
    for (const request of [{ method: "GET", path }, { method: "DELETE", path }, copy]) {
      expect((await send(signed(request))).status).toBe(400);
    }
  });
});
