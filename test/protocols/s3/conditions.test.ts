import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { hash, MiB, randomBytes } from "../../support/bytes.ts";
import { expectFile, expectNothingLeft, sendUnsized } from "../../support/gateway.ts";
import { signed } from "../../support/keys.ts";
import { initiate, obs, read } from "./calls.ts";

const OLD = `"${hash("md5", "old")}"`;

/** Each gets ready to store `body`, and gives the function that sends the last request. */
const WRITERS = {
  Put: async (body) => (headers) => obs("PUT", "/uploads/file", { body, headers }),
  "Put without a length": async (body) => async (headers) =>
    read(await sendUnsized(signed({ method: "PUT", path: "/uploads/file", body, headers }))),
  Complete: async (body) => {
    const upload = await initiate();
    const parts = await upload.parts([body]);
    return (headers) => upload.complete(parts, { headers });
  },
};

describe.each([
  ["Put", 10],
  ["Put", MiB],
  ["Put without a length", 5 * MiB],
  ["Complete", 10],
  ["Complete", 5 * MiB],
])("If-Match on %s of %i bytes", (name, size) => {
  const bodies = [randomBytes(size, 1), randomBytes(size, 2)];

  test("is 404 with no file, 412 with another, and 200 with that one", async () => {
    const write = await WRITERS[name](bodies[0]);
    expect((await write({ "If-Match": OLD })).error).toBe("404 NoSuchKey");
    await expectFile("file", null);
    await env.FILES.put("uploads/file", "old");
    expect((await write({ "If-Match": '"other"' })).error).toBe("412 PreconditionFailed");
    await expectFile("file", "old");
    expect((await write({ "If-Match": OLD })).status).toBe(200);
    await expectFile("file", bodies[0]);
    await expectNothingLeft();
  });

  test("lets exactly one of two racing writers win", async () => {
    await env.FILES.put("uploads/file", "old");
    const writes = await Promise.all(bodies.map(WRITERS[name]));
    const replies = await Promise.all(writes.map((write) => write({ "If-Match": OLD })));
    const statuses = replies.map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([200, 412]);
    await expectFile("file", bodies[statuses.indexOf(200)]);
  });
});

test.each([
  ["*", 200],
  [OLD.replaceAll('"', ""), 200],
  [`"other", ${OLD}`, 200],
  ['""', 400],
  [Array(101).fill(OLD).join(), 400],
])("If-Match spelling %#", async (value, status) => {
  await env.FILES.put("uploads/file", "old");
  const headers = { "If-Match": value };
  expect((await obs("PUT", "/uploads/file", { body: "new", headers })).status).toBe(status);
});

test("If-Match takes a multipart ETag, and a Complete that won can be repeated", async () => {
  const { etag } = await (await WRITERS.Complete("first"))();
  const complete = await WRITERS.Complete("second");
  expect((await complete({ "If-Match": etag })).status).toBe(200);
  expect((await complete({ "If-Match": etag })).status).toBe(200);
  await expectFile("file", "second");
});

test.each([{ "If-Match": '"other"' }, { "If-None-Match": "*" }])(
  "%j on Initiate holds at Complete",
  async (headers) => {
    const upload = await initiate("file", { headers });
    await env.FILES.put("uploads/file", "old");
    expect((await upload.complete(await upload.parts(["new"]))).status).toBe(412);
    await expectFile("file", "old");
  },
);
