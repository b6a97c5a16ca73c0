// One contract for the simulation's R2 and for Miniflare's, so that the fake cannot drift. Where
// production is stricter than Miniflare, the fake follows production, and only it is tested.

import { afterAll, describe, expect, test } from "vitest";
import { hash, MiB, multipartEtag, randomBytes, summary } from "../support/bytes.ts";
import { startGateway } from "../support/server.ts";
import { Bucket } from "./platform/bucket.ts";
import { DAY, SECOND } from "./platform/clock.ts";
import { Pipe } from "./platform/pipe.ts";

const gateway = await startGateway();
afterAll(() => gateway.stop());

let time = 0;
const ticking = () => (time += SECOND);
const BUCKETS = {
  "the fake": new Bucket({ now: ticking, minPartBytes: 5 * MiB }),
  Miniflare: await gateway.miniflare.getR2Bucket("FILES"),
};
const [A, B] = [randomBytes(5 * MiB, 1), randomBytes(5 * MiB + 1, 2)];
const TAIL = Buffer.from("tail");

const code = (number) => new RegExp(`\\(${number}\\)$`);
const read = async (object) => Buffer.from(await object.bytes());

describe.each(Object.entries(BUCKETS))("%s", (_, r2) => {
  async function withParts(key, ...pieces) {
    const upload = await r2.createMultipartUpload(key, { customMetadata: { a: "b" } });
    const parts = [];
    for (const piece of pieces) parts.push(await upload.uploadPart(2 * parts.length + 2, piece));
    return { upload, parts };
  }

  test("stores an object with its metadata, and reads a range of it", async () => {
    const options = { customMetadata: { a: "b" }, httpMetadata: { contentType: "x/y" } };
    const { version } = await r2.put("plain", "abcdef", options);
    const { size, etag, customMetadata, httpMetadata, ...head } = await r2.head("plain");
    expect({ size, etag, customMetadata, httpMetadata, version: head.version }).toEqual({
      ...options,
      size: 6,
      etag: hash("md5", "abcdef"),
      version,
    });
    expect(`${await read(await r2.get("plain", { range: { offset: 4, length: 9 } }))}`).toBe("ef");
    await expect(r2.get("plain", { range: { offset: 7, length: 1 } })).rejects.toThrow(code(10039));
    expect((await r2.put("plain", "abcdef")).version).not.toBe(version);
  });

  test("gives null for a missing key, and deletes one without a word", async () => {
    await r2.put("brief", "");
    await r2.delete(["brief", "never"]);
    expect([await r2.head("brief"), await r2.get("brief")]).toEqual([null, null]);
  });

  test("declines a put whose condition fails", async () => {
    const put = (text, onlyIf) => r2.put("guarded", text, { onlyIf });
    expect(await put("x", { etagMatches: "0" })).toBeNull();
    const { etag } = await put("one", { etagDoesNotMatch: "*" });
    expect(await put("x", { etagDoesNotMatch: "*" })).toBeNull();
    expect(await put("x", { etagMatches: "0" })).toBeNull();
    await put("two", { etagMatches: etag });
    expect(`${await read(await r2.get("guarded"))}`).toBe("two");
  });

  test("lists by prefix, in order and by the page", async () => {
    for (const key of ["list/c", "list/a", "list/b", "listless"]) await r2.put(key, "");
    const keysOf = ({ objects, truncated }) => [objects.map(({ key }) => key), truncated];
    const first = await r2.list({ prefix: "list/", limit: 2 });
    expect(keysOf(first)).toEqual([["list/a", "list/b"], true]);
    expect(keysOf(await r2.list({ prefix: "list/", cursor: first.cursor }))).toEqual([
      ["list/c"],
      false,
    ]);
    expect(keysOf(await r2.list({ prefix: "list/", startAfter: "list/b" }))).toEqual([
      ["list/c"],
      false,
    ]);
  });

  test("limits keys, and counts metadata beyond Latin-1 at two bytes a character", async () => {
    const put = (text) => r2.put("limits", "", { customMetadata: { a: text } });
    await put(`${"a".repeat(5000)}é`);
    await expect(put(`${"a".repeat(5000)}€`)).rejects.toThrow(code(10012));
    await expect(r2.put("k".repeat(1025), "")).rejects.toThrow(code(10020));
  });

  test("joins parts whose numbers have gaps, once", async () => {
    const { upload, parts } = await withParts("joined", A, A, TAIL);
    expect(await r2.head("joined")).toBeNull();
    expect(`"${(await upload.complete(parts)).etag}"`).toBe(multipartEtag([A, A, TAIL]));
    const object = await r2.get("joined");
    expect(object.customMetadata).toEqual({ a: "b" });
    expect(summary(await read(object))).toBe(summary(Buffer.concat([A, A, TAIL])));
    await expect(upload.complete(parts)).rejects.toThrow(code(10024));
    await expect(upload.uploadPart(1, TAIL)).rejects.toThrow(code(10024));
  });

  test.each([
    ["a small part before the last", [TAIL, TAIL], 10011],
    ["unequal parts", [A, B, TAIL], 10048],
    ["a last part that is the largest", [A, B], 10048],
  ])("refuses %s", async (_, pieces, expected) => {
    const { upload, parts } = await withParts("refused", ...pieces);
    await expect(upload.complete(parts)).rejects.toThrow(code(expected));
  });

  test("refuses a part that was replaced, and an upload that was aborted", async () => {
    const { upload, parts } = await withParts("stale", TAIL);
    await upload.uploadPart(2, TAIL);
    await expect(upload.complete(parts)).rejects.toThrow(code(10025));
    await upload.abort();
    await expect(upload.uploadPart(2, TAIL)).rejects.toThrow(code(10024));
  });
});

describe("the fake, like production alone,", () => {
  const r2 = new Bucket({ now: () => time, minPartBytes: 1 });

  test("allows a key one write a second", async () => {
    await r2.put("key", "a");
    await expect(r2.put("key", "b")).rejects.toThrow(code(10058));
  });

  test("destroys a part whose re-upload fails", async () => {
    const upload = await r2.createMultipartUpload("other");
    const part = await upload.uploadPart(1, TAIL);
    const broken = new Pipe();
    broken.close(new Error("cut"));
    await expect(upload.uploadPart(1, broken)).rejects.toThrow("cut");
    await expect(upload.complete([part])).rejects.toThrow(code(10025));
  });

  test("aborts a multipart upload after seven days", async () => {
    const upload = await r2.createMultipartUpload("other");
    time += 7 * DAY;
    await expect(upload.uploadPart(1, TAIL)).rejects.toThrow(code(10024));
  });
});
