import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { KiB, MiB, randomBytes, randomSource } from "../../support/bytes.ts";
import {
  deploy,
  expectFile,
  expectNothingLeft,
  failR2,
  HOUR,
  keysIn,
  manualBody,
  ORIGIN,
  objectsWithState,
  passTime,
  pause,
  recordR2,
  runAlarms,
  SECOND,
  send,
  sendCut,
  sendStalled,
  sendUnsized,
  stored,
} from "../../support/gateway.ts";
import { world } from "../../support/world.ts";
import { create, item, outcome, refusal, session, total } from "./calls.ts";

describe("createUpload", () => {
  test("answers each item in order, and ignores what it does not know", async () => {
    const items = [
      { ...item("a"), supportedProtocols: ["WEBSOCKET", "CHUNKED"], type: "FILE", extra: 1 },
      item("b"),
    ];
    const { responses } = await create(items);
    expect(responses).toEqual(
      Array(2).fill({
        endpoint: `${ORIGIN}/ucloud/chunked`,
        protocol: "CHUNKED",
        token: expect.any(String),
      }),
    );
    const headers = { "Chunked-Upload-Token": responses[1].token };
    expect(
      await (await send({ method: "POST", path: "/ucloud/chunked/finish", headers })).json(),
    ).toEqual({ path: "/uploads/b", size: 0 });
  });

  test.each([
    [{ ...item(), supportedProtocols: ["WEBSOCKET"] }, 400, /CHUNKED/],
    [{ ...item(), type: "FOLDER" }, 400, /only files/],
    [item("file", "MAYBE"), 400, /conflictPolicy/],
    [{ ...item(), id: "file" }, 400, /<bucket>/],
    [{ ...item(), id: "/images/file" }, 403, /scope/],
    [item("file", "REPLACE"), 403, /overwriting/],
    [item("taken"), 409, /exists/],
  ])("creates nothing if one item is %j", async (bad, status, why) => {
    await env.FILES.put("uploads/taken", "old");
    expect(await create([item("good"), bad])).toEqual(refusal(status, why));
    expect(await objectsWithState()).toBe(0);
  });

  test("REPLACE replaces", async () => {
    await env.FILES.put("uploads/file", "old");
    await (await session("file", "REPLACE", { overwrite: 1 })).chunk(0, "new", total(3));
    await expectFile("file", "new");
  });

  test("RENAME and MERGE_RENAME pick free names, also when uploads race", async () => {
    await env.FILES.put("uploads/d.x/a.txt", "old");
    const uploads = [
      await session("d.x/a.txt", "RENAME"),
      await session("d.x/a.txt", "MERGE_RENAME"),
      await session("d.x/a.txt", "RENAME"),
    ];
    await Promise.all(uploads.map((upload, index) => upload.chunk(0, `${index}`, total(1))));
    const paths = await Promise.all(uploads.map(async (upload) => (await upload.finish()).path));
    expect(paths.toSorted()).toEqual([1, 2, 3].map((number) => `/uploads/d.x/a(${number}).txt`));
    for (const [index, path] of paths.entries()) {
      await expectFile(path.slice("/uploads/".length), `${index}`);
    }
    await expectFile("d.x/a.txt", "old");
  });

  test("RENAME needs a token for the bucket to rename", async () => {
    await env.FILES.put("uploads/file", "old");
    expect(await create([item("file", "RENAME")], { scope: "uploads:file" })).toEqual(
      refusal(403, /whole bucket/),
    );
  });

  test("REJECT holds at publishing too", async () => {
    const [first, second] = [await session(), await session()];
    expect((await first.chunk(0, "one", total(3))).status).toBe(200);
    expect(await second.chunk(0, "two", total(3))).toEqual(refusal(409, /exists/));
    await expectFile("file", "one");
  });

  test("binds the token's size limit", async () => {
    const upload = await session("file", "REJECT", { fsizeLimit: 4 });
    expect(await upload.chunk(0, "a", total(5))).toEqual(refusal(413, /4 bytes/));
    await upload.chunk(0, "abc");
    expect(await upload.chunk(-1, "de")).toEqual(refusal(413, /4 bytes/));
  });
});

describe("the spec", () => {
  test("a session MUST live 30 minutes after its last chunk, and is recommended to live 48 hours", async () => {
    const upload = await session();
    for (const offset of [0, 1]) {
      await passTime(48 * HOUR - 10 * SECOND);
      expect(await upload.chunk(offset, "a", total(3))).toEqual({ status: 200 });
    }
  });

  test("a session SHOULD NOT live longer than 48 hours", async () => {
    const upload = await session();
    await upload.chunk(0, "a", total(2));
    await passTime(48 * HOUR + SECOND);
    expect(await upload.chunk(1, "b")).toEqual(refusal(404, /expired/));
    expect(await stored("file")).toBeNull();
    await expectNothingLeft();
  });

  test("the call MUST add the body at the offset, and -1 SHOULD append", async () => {
    const upload = await session();
    for (const [offset, text] of [
      [0, "abc"],
      [3, "def"],
      [-1, "gh"],
      [1, "XY"],
      [7, "123"],
      [11, "!"],
    ])
      await upload.chunk(offset, text);
    expect(await upload.finish()).toEqual({ status: 200, path: "/uploads/file", size: 12 });
    await expectFile("file", "aXYdefg123\0!");
  });

  test.each([
    { "Content-Type": "application/json" },
    { "Content-Type": "multipart/form-data; boundary=x" },
    { "Content-Encoding": "gzip" },
  ])(
    "providers MUST NOT interpret the body, and SHOULD write it as is, with %j",
    async (headers) => {
      const data = Buffer.concat([Buffer.from("\ufeff--x\r\n{%41"), randomBytes(KiB)]);
      await (await session()).chunk(0, data, { ...headers, ...total(data.length) });
      await expectFile("file", data);
    },
  );

  test.each(["5", "-2", "1.5", "x", ""])(
    "providers SHOULD reject the offset %j",
    async (offset) => {
      const upload = await session();
      await upload.chunk(0, "abc");
      expect(await upload.chunk(offset, "z")).toEqual(refusal(400, /offset/i));
      expect(await upload.size()).toBe(3);
    },
  );

  test("providers MUST reject a length that is missing or too large, and do so before the body", async () => {
    const upload = await session();
    expect(await outcome(await sendUnsized(upload.request(0, "abc")))).toEqual(
      refusal(411, /Content-Length/),
    );
    expect(
      await outcome(await send({ ...upload.request(0, ""), body: manualBody(32_000_001).stream })),
    ).toEqual(refusal(413, /32000000/));
    expect(await upload.chunk(0, Buffer.alloc(32_000_000))).toEqual({ status: 200 });
  });

  test("providers MUST NOT wait indefinitely, and SHOULD end an idle connection", async () => {
    await deploy({ IDLE_TIMEOUT_SECONDS: "0.1" });
    const upload = await session();
    const { response } = await sendStalled(upload.request(0, "abcdef"), 2);
    expect(await outcome(await response)).toEqual(refusal(408, /idle/));
    expect(await upload.size()).toBe(2);
  });

  test("providers SHOULD assume Content-Length is valid: a slow but steady body is waited for", async () => {
    await deploy({ IDLE_TIMEOUT_SECONDS: "1" });
    const upload = await session();
    const body = manualBody(6);
    const response = send({ ...upload.request(0, "", total(6)), body: body.stream });
    for (const letter of "steady") {
      await pause(250).then(() => body.write(Buffer.from(letter)));
    }
    await body.end();
    expect((await response).status).toBe(200);
    await expectFile("file", "steady");
  });

  test.each([1, 300 * KiB, 2 * MiB + 1, 9 * MiB])(
    "a provider SHOULD NOT delete the %i bytes of a cut chunk",
    async (count) => {
      const [upload, data] = [await session(), randomBytes(16_000_000)];
      await sendCut(upload.request(0, data), count);
      await upload.finish();
      await expectFile("file", data.subarray(0, count));
    },
  );

  test("providers SHOULD NOT cache a chunk: data SHOULD be streamed", async () => {
    const upload = await session();
    const calls = [];
    world.onR2 = ({ bucket, method }) => calls.push(`${bucket}.${method}`);
    const stalled = await sendStalled(upload.request(0, randomBytes(16_000_000)), 3 * MiB);
    expect(calls).toContain("STAGING.put");
    await stalled.resume();
    expect(world.peaks.bufferedBytes).toBeLessThan(2 * MiB);
  });

  test("providers MUST NOT respond before the data is written", async () => {
    const upload = await session();
    failR2({ bucket: "STAGING", method: "put" });
    expect((await upload.chunk(0, randomBytes(3 * MiB))).status).toBe(503);
    expect(await upload.chunk(0, "kept")).toEqual({ status: 200 });
    await deploy();
    await upload.finish();
    await expectFile("file", "kept");
  });
});

test("a cut chunk at -1 adds nothing", async () => {
  const upload = await session();
  await sendCut(upload.request(-1, randomBytes(10 * MiB)), 9 * MiB);
  expect(await upload.size()).toBe(0);
});

test("the newer of two chunks takes over", async () => {
  const upload = await session();
  const older = await sendStalled(upload.request(0, Buffer.alloc(3 * MiB, 1)), 2 * MiB);
  expect(await upload.chunk(0, "newer")).toEqual({ status: 200 });
  expect(await outcome(await older.resume())).toEqual(refusal(409, /took over/));
  await upload.finish();
  await expectFile("file", "newer");
  await expectNothingLeft();
});

test("a made-up token is 404, and creates nothing", async () => {
  const request = {
    method: "POST",
    path: "/ucloud/chunked",
    headers: { "Chunked-Upload-Token": "x", "Chunked-Upload-Offset": "0" },
    body: "a",
  };
  expect(await outcome(await send(request))).toEqual(refusal(404, /no such upload/));
  expect(await objectsWithState()).toBe(0);
});

test("overwritten bytes are deleted while the upload is still open", async () => {
  const upload = await session();
  for (const seed of [1, 2, 3]) await upload.chunk(0, randomBytes(3 * MiB, seed));
  await runAlarms();
  expect(await keysIn(env.STAGING)).toHaveLength(1);
});

describe("the web client", () => {
  const data = randomBytes(40_000_000);
  const chunkAt = (upload, offset) =>
    upload.chunk(offset, data.subarray(offset, offset + 16_000_000), total(data.length));

  test("resumes by sending a chunk again, even the last", async () => {
    const upload = await session();
    await chunkAt(upload, 0);
    await sendCut(
      upload.request(16_000_000, data.subarray(16_000_000, 32_000_000), total(data.length)),
      5 * MiB,
    );
    await passTime(HOUR);
    expect(await stored("file")).toBeNull();
    for (const offset of [16_000_000, 16_000_000, 32_000_000, 32_000_000]) {
      expect(await chunkAt(upload, offset)).toEqual({ status: 200 });
    }
    await expectFile("file", data);
    expect(await upload.chunk(0, "other bytes")).toEqual(refusal(409, /finished/));
    await expectNothingLeft();
  });

  test("has each chunk streamed into its part, with nothing read back", async () => {
    const upload = await session();
    const calls = await recordR2(async () => {
      for (const offset of [0, 16_000_000, 32_000_000]) await chunkAt(upload, offset);
    });
    expect(calls).not.toContain("STAGING.get");
    await expectFile("file", data);
  });

  test("sends no chunk for an empty file", async () => {
    await session();
    await passTime(5 * SECOND);
    await expectFile("file", "");
  });
});

describe("a client that declares no end", () => {
  test("gets its file after 5 seconds, then after twice the wait each time", async () => {
    const upload = await session();
    let before = null;
    for (const [wait, text] of [
      [5, "a"],
      [10, "ab"],
      [20, "abc"],
    ]) {
      await upload.chunk(-1, text.at(-1));
      await passTime((wait - 2) * SECOND);
      await expectFile("file", before);
      await passTime(2 * SECOND);
      await expectFile("file", text);
      before = text;
    }
  });

  test("gets nothing published while a chunk is in flight", async () => {
    const upload = await session();
    const stalled = await sendStalled(upload.request(0, randomBytes(3 * MiB)), 2 * MiB);
    await passTime(30 * SECOND);
    expect(await stored("file")).toBeNull();
    await stalled.resume();
  });

  test("keeps its renamed key, for a file of several cells", async () => {
    await env.FILES.put("uploads/file", "old");
    const [upload, data] = [await session("file", "RENAME"), randomBytes(20 * MiB)];
    for (const offset of [0, 10 * MiB]) {
      await upload.chunk(offset, data.subarray(offset, offset + 10 * MiB));
      await passTime(HOUR);
    }
    await expectFile("file(1)", data);
    await passTime(48 * HOUR);
    await expectNothingLeft();
  });

  test("has the remainder published at expiry", async () => {
    const upload = await session();
    for (let round = 0; round < 16; round++) {
      await upload.chunk(-1, "a");
      await passTime(47 * HOUR);
    }
    await upload.chunk(-1, "z");
    await passTime(47 * HOUR);
    await expectFile("file", "a".repeat(16));
    await passTime(2 * HOUR);
    await expectFile("file", `${"a".repeat(16)}z`);
    await expectNothingLeft();
  });

  test("never has a draft, whose reply was lost, taken for the longer file", async () => {
    const [upload, data] = [await session(), randomBytes(18 * MiB)];
    const chunkAt = (offset) => upload.chunk(offset, data.subarray(offset, offset + 6 * MiB));
    for (const offset of [0, 6 * MiB]) await chunkAt(offset);
    let stage = "packing";
    world.onR2 = async ({ method, when, crash }) => {
      if (method !== "complete") return;
      if (when === "after") crash();
      for (stage = "completing"; stage === "completing"; ) await pause(10);
    };
    const draft = passTime(HOUR).catch(() => {});
    await expect.poll(() => stage, { timeout: 60_000 }).toBe("completing");
    expect(await chunkAt(12 * MiB)).toEqual({ status: 200 });
    stage = "crashing";
    await draft;
    world.onR2 = undefined;
    await expectFile("file", data.subarray(0, 12 * MiB));
    expect((await upload.finish()).size).toBe(data.length);
    await expectFile("file", data);
  });

  test("never puts an empty file over an existing one, even after a chunk that brought nothing", async () => {
    await env.FILES.put("uploads/file", "old");
    await deploy({ IDLE_TIMEOUT_SECONDS: "0.1" });
    const upload = await session("file", "REPLACE", { overwrite: 1 });
    expect((await send({ ...upload.request(0, ""), body: manualBody(5).stream })).status).toBe(408);
    await passTime(49 * HOUR);
    await expectFile("file", "old");
    await expectNothingLeft();
  });
});

test.each([1, 2, 3, 4, 5, 6])(
  "random appends, overwrites and cuts match a byte array (seed %i)",
  async (seed) => {
    const random = randomSource(seed);
    const upload = await session();
    const model = Buffer.alloc(128 * MiB);
    let size = 0;
    for (let step = 0; step < 12; step++) {
      const nearCellEdge = Math.min(
        size,
        Math.max(0, 8 * MiB * random.between(0, 3) - random.between(0, 2)),
      );
      const offset = random.pick([-1, size, size + 1, nearCellEdge, random.between(0, size)]);
      const data = randomBytes(
        random.pick([random.between(1, 100), random.between(1, 9 * MiB), 8 * MiB]),
        seed * 100 + step,
      );
      const sent = random.chance(0.3) ? random.between(0, data.length - 1) : data.length;
      const request = upload.request(offset, data);
      expect((await (sent < data.length ? sendCut(request, sent) : send(request))).status).toBe(
        sent < data.length ? 400 : 200,
      );
      const kept = offset === -1 && sent < data.length ? 0 : sent;
      const start = offset === -1 ? size : offset;
      if (kept > 0) size = Math.max(size, start + data.copy(model, start, 0, kept));
      expect(await upload.size()).toBe(size);
      if (random.chance(0.5)) await passTime(random.pick([0, 0, HOUR]));
    }
    await upload.finish();
    await expectFile("file", model.subarray(0, size));
    await expectNothingLeft();
  },
);
