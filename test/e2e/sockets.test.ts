// What only real connections show.

import http from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { verifyCallback } from "../../src/library.ts";
import { MiB, randomBytes, randomSource } from "../support/bytes.ts";
import { CLIENTS, TUS_CHUNK, UcloudClient } from "../support/clients.ts";
import { KEY, signed, token } from "../support/keys.ts";
import { listen, startLink, talkTo } from "../support/server.ts";
import { useGateway } from "./gateway.ts";

const gateway = useGateway();

test.each([
  ["POST", "/mkblk/20971520/0", {}, 401],
  ["PUT", "/uploads/k?uploadId=u&partNumber=1", {}, 403],
  ["POST", "/ucloud/chunked", { "Chunked-Upload-Token": "x", "Chunked-Upload-Offset": "0" }, 404],
  ["POST", "/bs/uploads/camli/upload", {}, 401],
  ["PATCH", "/tus/x", { ...TUS_CHUNK, "Upload-Offset": "0" }, 404],
])(
  "a large %s %s that is refused early: the error is read, and the next request works",
  async (method, path, headers, status) => {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const call = (options, body) =>
      new Promise((resolve, reject) => {
        const onResponse = async (response) => resolve([response.statusCode, await text(response)]);
        http
          .request(gateway.origin + options.path, { ...options, agent }, onResponse)
          .on("error", reject)
          .end(body);
      });
    const logged = gateway.output.length;
    for (let round = 0; round < 3; round++) {
      expect(await call({ method, path, headers }, Buffer.alloc(20 * MiB))).toEqual([
        status,
        expect.stringMatching(/\w+ \w+/),
      ]);
      expect(await call(signed({ method: "GET", path: "/uploads?location" }))).toEqual([
        200,
        expect.stringContaining("us-east-1"),
      ]);
    }
    expect(gateway.output.slice(logged)).toEqual([]);
  },
);

test("UCloud keeps exactly the bytes that arrived before the connection broke", async () => {
  const link = await startLink(gateway.origin);
  onTestFinished(link.stop);
  const client = new UcloudClient(gateway.send, {
    key: "cut",
    data: randomBytes(6 * MiB),
    chunkSize: 6 * MiB,
  });
  await client.start();
  link.gate = (count) => (count > 3 * MiB ? "cut" : undefined);
  client.send = talkTo(link.origin).send;
  await expect(client.sendChunks()).rejects.toThrow();
  client.send = gateway.send;
  const size = async () => JSON.parse((await client.request("GET", "")).text).size;
  // The rest of what was sent is the request's head.
  await expect.poll(size, { timeout: 30_000 }).toBeGreaterThan(link.sent - 1000);
  client.state.offset = await size();
  await client.sendChunks();
  await gateway.expectFile("cut", client.data);
});

test("a UCloud file with no declared end appears by a real alarm", async () => {
  const client = new UcloudClient(gateway.send, { key: "quiet" });
  await client.start();
  await client.request("POST", "", { headers: { "Chunked-Upload-Offset": "-1" }, body: "abc" });
  await expect
    .poll(async () => String(await gateway.download("quiet")), { timeout: 60_000, interval: 500 })
    .toBe("abc");
  await client.abort();
});

test("a backend in Node verifies a callback, and a redirect from it is not followed", async () => {
  const paths = [];
  const backend = http.createServer(async (request, response) => {
    paths.push(request.url);
    const isGenuine = verifyCallback(KEY, {
      url: request.url,
      authorization: request.headers.authorization,
      body: await text(request),
    });
    response
      .writeHead(request.url === "/moved" ? 307 : 200, { Location: "/elsewhere" })
      .end(JSON.stringify({ isGenuine }));
  });
  const origin = `http://127.0.0.1:${await listen(backend)}`;
  onTestFinished(() => backend.close());
  const finish = (path) =>
    gateway.send({
      method: "POST",
      path: "/mkfile/0",
      headers: {
        Authorization: token({ scope: `uploads:${path}`, callbackUrl: origin + path }),
        UploadBatch: "b",
      },
    });
  expect(await (await finish("/done?a=1")).json()).toMatchObject({ isGenuine: true });
  expect((await finish("/moved")).status).toBe(579);
  expect(paths).toEqual(["/done?a=1", "/moved"]);
});

test("200 uploads at once, across the protocols, all arrive whole with no error", async () => {
  const random = randomSource(1);
  const kinds = Object.values(CLIENTS);
  const clients = Array.from({ length: 200 }, (_, index) => {
    const size = index < 15 ? random.between(9 * MiB, 18 * MiB) : random.between(1, 2 * MiB);
    return new kinds[index % kinds.length](gateway.send, {
      key: `load/${index}`,
      data: randomBytes(size, index),
      chunkSize: Math.ceil(size / random.between(1, 5)),
    });
  });
  // These clients throw at any status that is not 2xx, and never retry.
  await Promise.all(clients.map((client) => client.upload({ parallel: 3 })));
  const files = await gateway.miniflare.getR2Bucket("FILES");
  for (const { key, data } of clients) {
    expect(
      Buffer.from(await (await files.get(`uploads/${key}`)).arrayBuffer()).equals(data),
      key,
    ).toBe(true);
  }
  await gateway.expectNothingStaged();
});
