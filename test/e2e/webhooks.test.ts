import http from "node:http";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { expect, onTestFinished, test } from "vitest";
import { randomBytes, summary } from "../support/bytes.ts";
import { TusClient } from "../support/clients.ts";
import { listen, startGateway } from "../support/server.ts";

const SECRET = `whsec_${randomBytes(32).toString("base64")}`;

test("a receiver verifies each try with the library, and no redirect is followed", async () => {
  const requests = [];
  const receiver = http.createServer(async (request, response) => {
    requests.push({ url: request.url, headers: request.headers, body: await text(request) });
    if (requests.length === 1) response.writeHead(307, { Location: "/elsewhere" }).end();
    else response.writeHead(201).end('{"row":1}');
  });
  const WEBHOOK_URL = `http://127.0.0.1:${await listen(receiver)}/uploads`;
  onTestFinished(() => receiver.close());
  const gateway = await startGateway({ vars: { WEBHOOK_URL, WEBHOOK_SECRET: SECRET } });
  onTestFinished(gateway.stop);

  const data = randomBytes(1000);
  const client = new TusClient(gateway.send, { key: "résumé.pdf", data, chunkSize: 600 });
  await client.upload();
  async function result() {
    const headers = { "Tus-Resumable": "1.0.0" };
    const response = await gateway.send({ method: "HEAD", path: client.state.path, headers });
    return JSON.parse(Buffer.from(response.headers.get("X-Upload-Result"), "base64url")).result;
  }
  await expect.poll(result, { timeout: 60_000, interval: 250 }).toEqual({ row: 1 });

  expect(requests.map(({ url }) => url)).toEqual(["/uploads", "/uploads"]);
  const [first, second] = requests.map(({ body, headers }) =>
    new Webhook(SECRET).verify(body, headers),
  );
  expect(first).toMatchObject({ type: "upload.finished", data: { key: "résumé.pdf", size: 1000 } });
  expect(second).toEqual(first);
  expect(summary(await gateway.download(first.data.key))).toBe(summary(data));
  const stranger = new Webhook(`whsec_${randomBytes(32, 2).toString("base64")}`);
  expect(() => stranger.verify(requests[0].body, requests[0].headers)).toThrow(/signature/);
});
