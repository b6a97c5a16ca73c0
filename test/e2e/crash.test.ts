// `wrangler dev` is killed outright, and started again on the same state.

import { writeFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { KiB, MiB, randomBytes, summary } from "../support/bytes.ts";
import { ObsClient, RESUMABLE } from "../support/clients.ts";
import { VARS } from "../support/keys.ts";
import { freePort, startLink, startWrangler, talkTo, temporaryFolder } from "../support/server.ts";

const folder = temporaryFolder();
let port;
let server;

async function boot() {
  const args = [
    "test/support/stoppable-worker.ts",
    "--persist-to",
    folder.at("state"),
    "--env-file",
    folder.at("vars"),
  ];
  server = await startWrangler({ port, args });
}

beforeAll(async () => {
  writeFileSync(folder.at("vars"), `ACCESS_KEYS='${VARS.ACCESS_KEYS}'\n`);
  port = await freePort();
  await boot();
});

afterAll(async () => {
  await server.kill();
  folder.remove();
});

async function startAll(prefix) {
  const clients = Object.entries(RESUMABLE).map(([name, Client], index) => {
    const chunkSize = Client === ObsClient ? 900 * KiB : 9 * MiB;
    return new Client(server.send, {
      key: `${prefix}/${name}`,
      data: randomBytes(30 * MiB, index),
      chunkSize,
    });
  });
  for (const client of clients) await client.start();
  return clients;
}

async function crashAndResume(clients, running) {
  await server.kill();
  expect((await running).map(({ status }) => status)).toEqual(clients.map(() => "rejected"));
  await boot();
  for (const client of clients) {
    client.send = server.send;
    await client.sendChunks();
    await client.finish();
    expect(summary(await server.download(client.key))).toBe(summary(client.data));
  }
  await expect
    .poll(async () => (await server.send({ path: "/_staged" })).json(), { timeout: 60_000 })
    .toEqual([]);
}

test("in mid-chunk", async () => {
  const clients = await startAll("chunk");
  const links = [];
  for (const client of clients) {
    await client.sendChunks({ limit: 2 });
    const link = await startLink(server.origin);
    link.stopAt = Math.min(client.chunkSize / 2, 2 * MiB);
    link.gate = (count) => (count > link.stopAt ? "stall" : undefined);
    client.send = talkTo(link.origin).send;
    links.push(link);
  }
  const running = Promise.allSettled(clients.map((client) => client.sendChunks()));
  await expect
    .poll(() => links.every((link) => link.sent > link.stopAt), { timeout: 60_000 })
    .toBe(true);
  await crashAndResume(clients, running);
  for (const link of links) link.stop();
});

test.each(["before", "after"])("in mid-finish, %s R2 completes the file", async (when) => {
  const clients = await startAll(when);
  await server.send({ path: `/_stop-at-complete?${when}` });
  const running = Promise.allSettled(
    clients.map((client) => client.sendChunks().then(() => client.finish())),
  );
  await expect
    .poll(() => server.output().match(/stopped at complete/g)?.length, { timeout: 60_000 })
    .toBe(clients.length);
  await crashAndResume(clients, running);
});
