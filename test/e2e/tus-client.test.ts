import { createReadStream, writeFileSync } from "node:fs";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { Upload } from "tus-js-client";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { MiB, randomBytes, split } from "../support/bytes.ts";
import { token } from "../support/keys.ts";
import { startLink } from "../support/server.ts";
import { useGateway } from "./gateway.ts";

const gateway = useGateway();
const DATA = randomBytes(21 * MiB + 3);
const FILE = gateway.folder.at("data");

beforeAll(() => writeFileSync(FILE, DATA));

function start(source, filename, options) {
  const { promise, resolve, reject } = Promise.withResolvers();
  const headers = { Authorization: `Bearer ${token()}` };
  const upload = new Upload(source, {
    endpoint: `${gateway.origin}/tus/`,
    headers,
    metadata: { filename },
    onSuccess: resolve,
    onError: reject,
    ...options,
  });
  upload.start();
  return Object.assign(promise, { upload });
}

async function flakyLink(gate) {
  const link = Object.assign(await startLink(gateway.origin), { gate });
  onTestFinished(link.stop);
  return link;
}

test.each([
  ["default settings", () => createReadStream(FILE), {}],
  ["chunks of 1,234,567 bytes", () => DATA, { chunkSize: 1_234_567 }],
  ["chunks of 6,000,001 bytes", () => createReadStream(FILE), { chunkSize: 6_000_001 }],
  [
    "a stream of unknown length",
    () => Readable.from(split(DATA, 70_000), { objectMode: false }),
    { chunkSize: 5 * MiB, uploadLengthDeferred: true },
  ],
  ["parallel uploads", () => DATA, { parallelUploads: 3 }],
  [
    "data during creation and an overridden method",
    () => DATA,
    { chunkSize: 8 * MiB, uploadDataDuringCreation: true, overridePatchMethod: true },
  ],
])("uploads with %s", async (name, source, options) => {
  await start(source(), name, { ...options, retryDelays: [] });
  await gateway.expectFile(name, DATA);
  await gateway.expectNothingStaged();
});

test("resumes after an abort, and terminates", async () => {
  async function interrupted(name) {
    const { promise, resolve } = Promise.withResolvers();
    const { upload } = start(DATA, name, {
      chunkSize: 3 * MiB,
      onProgress: (sent) => sent > 10 * MiB && resolve(upload.abort()),
    });
    await promise;
    return upload.url;
  }
  const progress = [];
  await start(DATA, "resumed", {
    uploadUrl: await interrupted("resumed"),
    onProgress: (sent) => progress.push(sent),
  });
  expect(progress[0]).toBeGreaterThanOrEqual(9 * MiB);
  await gateway.expectFile("resumed", DATA);
  await Upload.terminate(await interrupted("terminated"));
  await gateway.expectNothingStaged();
});

test("parallel uploads finish though their token expires on the way", async () => {
  const deadline = Date.now() + 5000;
  const data = DATA.subarray(0, 3000);
  await start(data, "late", {
    headers: { Authorization: `Bearer ${token({ deadline })}` },
    parallelUploads: 3,
    retryDelays: [],
    onBeforeRequest: (request) =>
      request.getMethod() === "PATCH" && sleep(Math.max(0, deadline - Date.now() + 50)),
  });
  await gateway.expectFile("late", data);
});

test("a new PATCH takes over from one that has stalled with its socket open", async () => {
  const link = await flakyLink((count) => (count > 11 * MiB ? "stall" : undefined));
  const { upload } = start(DATA, "stalled", { endpoint: `${link.origin}/tus/` });
  await expect.poll(() => link.sent, { timeout: 30_000 }).toBeGreaterThan(11 * MiB);
  await start(DATA, "stalled", { uploadUrl: upload.url.replace(link.origin, gateway.origin) });
  await upload.abort();
  await gateway.expectFile("stalled", DATA);
  await gateway.expectNothingStaged();
});

test("finishes over a connection that breaks every 300 KB", async () => {
  const link = await flakyLink((count) => (count > 300_000 ? "cut" : undefined));
  const data = DATA.subarray(0, 9 * MiB);
  await start(data, "broken", {
    endpoint: `${link.origin}/tus/`,
    retryDelays: [0, 100, 300, 1000, 3000],
  });
  await gateway.expectFile("broken", data);
  await gateway.expectNothingStaged();
});
