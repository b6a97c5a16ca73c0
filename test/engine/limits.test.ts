// Production's limits, which Miniflare ignores. The strict bucket counts each invocation's calls,
// and fails any test in which one makes over 10,000 or holds over six open.

import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { FORMAT_VERSION } from "../../src/engine/rules/format.ts";
import { FORM_TYPE, formBody, MiB, randomBytes } from "../support/bytes.ts";
import { completeXml, TUS, TusClient } from "../support/clients.ts";
import { expectFile, knownObjects, manualBody, send } from "../support/gateway.ts";
import { basic, signed, token } from "../support/keys.ts";
import { world } from "../support/world.ts";

describe("oversized input is refused", () => {
  const unsent = (length) => manualBody(length).stream;
  const wcs = () => ({ Authorization: token({ scope: "uploads:k" }), UploadBatch: "b" });
  const form = (parts) => ({
    method: "POST",
    path: "/file/upload",
    headers: { "Content-Type": FORM_TYPE },
    body: formBody(parts),
  });
  const complete = (body) => signed({ method: "POST", path: "/uploads/k?uploadId=u", body });

  test.each([
    ["XML, before it is read", () => complete(unsent(5 * MiB)), /XML is limited/],
    ["XML of too many tags", () => complete(Buffer.from("<a/>".repeat(200_000))), /XML is limited/],
    [
      "XML nested inside an ETag",
      () =>
        complete(Buffer.from(completeXml([[1, `${"<a>".repeat(2500)}${"</a>".repeat(2500)}`]]))),
      /NoSuchUpload|MalformedXML/,
    ],
    ["XML nested too deep", () => complete(Buffer.from("<a>".repeat(100_000))), /MalformedXML/],
    [
      "10,001 parts",
      () =>
        complete(
          Buffer.from(completeXml(Array.from({ length: 10_001 }, (_, index) => [index + 1, "e"]))),
        ),
      /1 to 10000 parts/,
    ],
    [
      "a ctx list, before it is read",
      () => ({ method: "POST", path: "/mkfile/1", headers: wcs(), body: unsent(6 * MiB) }),
      /ctx list is limited/,
    ],
    [
      "a ctx list of too many",
      () => ({ method: "POST", path: "/mkfile/1", headers: wcs(), body: "0_a,".repeat(100_001) }),
      /100000 blocks/,
    ],
    [
      "a block order",
      () => ({ method: "POST", path: "/mkblk/1/100000", headers: wcs(), body: "a" }),
      /100000 blocks/,
    ],
    [
      "a token",
      () => ({ method: "POST", path: "/mkfile/0", headers: { Authorization: "x".repeat(20_000) } }),
      /16384 characters/,
    ],
    [
      "a form part's headers",
      () => form([{ name: "x".repeat(9000), data: "" }]),
      /headers are limited/,
    ],
    ["a form field", () => form([{ name: "key", data: "x".repeat(20_000) }]), /fields of 16384/],
    ["too many form fields", () => form(Array(101).fill({ name: "a", data: "" })), /100 fields/],
    [
      "tus metadata",
      () => ({
        method: "POST",
        path: "/tus",
        headers: { ...TUS, Authorization: token(), "Upload-Metadata": "a".repeat(20_000) },
      }),
      /Upload-Metadata is limited/,
    ],
    [
      "a tus length",
      () => ({
        method: "POST",
        path: "/tus",
        headers: { ...TUS, ...wcs(), "Upload-Length": `${4 * MiB * MiB + 1}` },
      }),
      /file is limited/,
    ],
    [
      "UCloud items",
      () => ({
        method: "POST",
        path: "/api/files/upload",
        headers: wcs(),
        body: JSON.stringify({ items: Array(1001).fill({}) }),
      }),
      /at most 1000/,
    ],
    [
      "a stat form",
      () => ({
        method: "POST",
        path: "/bs/uploads/camli/stat",
        headers: { Authorization: basic() },
        body: unsent(MiB),
      }),
      /form is limited/,
    ],
  ])("%s", async (_, request, message) => {
    const response = await send(request());
    expect([Math.floor(response.status / 100), await response.text()]).toEqual([
      4,
      expect.stringMatching(message),
    ]);
    expect(world.counts.writes).toBe(0);
  });
});

test("createUpload's 1,000 items stay within one request's calls, when all must be renamed", async () => {
  await env.FILES.put("uploads/a", "x");
  const items = Array(1000).fill({
    id: "/uploads/a",
    supportedProtocols: ["CHUNKED"],
    conflictPolicy: "RENAME",
  });
  const response = await send({
    method: "POST",
    path: "/api/files/upload",
    headers: { Authorization: token() },
    body: JSON.stringify({ items }),
  });
  expect((await response.json()).responses).toHaveLength(1000);
  expect(world.peaks.calls).toBe(3000);
});

test("state from a later release is refused, and left as it is", async () => {
  const client = new TusClient(send, { key: "file", data: randomBytes(6), chunkSize: 3 });
  await client.start();
  const setFormat = (version) =>
    runInDurableObject(knownObjects()[0], (_, { storage }) => storage.kv.put("format", version));
  await setFormat(FORMAT_VERSION + 1);
  await expect(client.sendChunks()).rejects.toThrow(`format ${FORMAT_VERSION + 1}`);
  await runInDurableObject(knownObjects()[0], (object) => object.alarm());
  await setFormat(FORMAT_VERSION);
  await client.sendChunks();
  await expectFile("file", client.data);
});
