// The isolate's memory budget, over real connections.

import { once } from "node:events";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { KiB, MiB, randomBytes, summary } from "../support/bytes.ts";
import { ObsClient, TusClient } from "../support/clients.ts";
import { pathOf, signed } from "../support/keys.ts";
import { useGateway } from "./gateway.ts";

const gateway = useGateway();
const LENGTH = 50 * MiB;
const STREAMS_AFTER = 600 * KiB;

/** Starts a PutObject, and leaves its body to the test. */
function beginPut(key, length = LENGTH) {
  const { path, headers } = signed({ method: "PUT", path: pathOf(key) });
  const options = {
    method: "PUT",
    headers: { ...headers, "Content-Length": length },
    agent: false,
  };
  const request = http.request(gateway.origin + path, options).on("error", () => {});
  onTestFinished(() => request.destroy());
  return { request, response: new Promise((resolve) => request.on("response", resolve)) };
}

test("stalled bodies give way to uploads that have bytes to send", async () => {
  const stalled = Array.from({ length: 50 }, (_, index) => beginPut(`stalled-${index}`));
  for (const { request } of stalled) request.write(Buffer.alloc(100 * KiB));
  for (const Client of [TusClient, ObsClient]) {
    const client = new Client(gateway.send, {
      key: Client.name,
      data: randomBytes(MiB),
      chunkSize: MiB,
    });
    await client.upload();
    expect(summary(await gateway.download(client.key))).toBe(summary(client.data));
  }
  const first = await Promise.race(stalled.map(({ response }) => response));
  expect(first.statusCode).toBe(400);
});

test("60 slow bodies stream at once, for longer than any request would wait", async () => {
  const data = randomBytes(3 * MiB);
  const slow = Array.from({ length: 60 }, (_, index) => beginPut(`slow-${index}`, data.length));
  let sent = 0;
  for (const size of [STREAMS_AFTER, ...Array(24).fill(32 * KiB)]) {
    for (const { request } of slow) request.write(data.subarray(sent, sent + size));
    sent += size;
    await sleep(400);
  }
  for (const { request } of slow) request.end(data.subarray(sent));
  for (const [index, { response }] of slow.entries()) {
    expect((await response).statusCode).toBe(200);
    expect(summary(await gateway.download(`slow-${index}`))).toBe(summary(data));
  }
});

test("past the budget a request waits, and then gets 503 with Retry-After", async () => {
  // Each needs 4 MiB to start, and keeps 1 MiB.
  const busy = Array.from({ length: 70 }, (_, index) => beginPut(`busy-${index}`));
  for (const { request } of busy) request.write(Buffer.alloc(STREAMS_AFTER));
  const feeding = setInterval(() => {
    for (const { request } of busy) request.write(Buffer.alloc(32 * KiB));
  }, 200);
  onTestFinished(() => clearInterval(feeding));
  const { statusCode, headers } = await Promise.race(busy.map(({ response }) => response));
  expect([statusCode, headers["retry-after"]]).toEqual([503, "1"]);
});

test("slow forms with no token leave room for other uploads", async () => {
  const headers = { "Content-Type": "multipart/form-data; boundary=b", "Content-Length": LENGTH };
  const forms = Array.from({ length: 12 }, () =>
    http.request(`${gateway.origin}/file/upload`, { method: "POST", headers, agent: false }),
  );
  const feed = () => {
    for (const form of forms) form.write(Buffer.alloc(32 * KiB));
  };
  for (const form of forms) {
    form.on("error", () => {});
    form.write('--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n');
  }
  const feeding = setInterval(feed, 500);
  onTestFinished(() => {
    clearInterval(feeding);
    for (const form of forms) form.destroy();
  });
  await Promise.race(forms.map((form) => once(form, "response")));
  const body = randomBytes(MiB);
  const response = await gateway.send(signed({ method: "PUT", path: pathOf("beside"), body }));
  expect(response.status).toBe(200);
  expect(summary(await gateway.download("beside"))).toBe(summary(body));
});
