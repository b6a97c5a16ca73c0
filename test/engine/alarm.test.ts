import { runDurableObjectAlarm } from "cloudflare:test";
import { expect, test } from "vitest";
import { KiB, randomBytes } from "../support/bytes.ts";
import { TusClient } from "../support/clients.ts";
import {
  deploy,
  expectFile,
  expectNothingLeft,
  HOUR,
  knownObjects,
  passTime,
  pause,
  send,
} from "../support/gateway.ts";
import { world } from "../support/world.ts";

test("an alarm that dies while it waits for a request's step has set the next one", async () => {
  const data = randomBytes(100 * KiB);
  const client = new TusClient(send, { key: "file", data, chunkSize: data.length });
  await client.start();
  let isWriting = false;
  world.onR2 = async ({ method }) => {
    isWriting ||= method === "put";
    while (isWriting) await pause(5);
  };
  // After the restart, the Worker must not be the one to finish the file.
  world.onObjectCall = () => {
    if (isWriting) throw new Error("The Worker is gone.");
  };
  const sending = client.sendChunks().catch(() => {});
  await expect.poll(() => isWriting, { timeout: 60_000 }).toBe(true);

  // Like the platform after six crashes, this does not retry an alarm that fails.
  const alarms = knownObjects().map((stub) => runDurableObjectAlarm(stub).catch(() => {}));
  await expect.poll(() => world.counts.alarms, { timeout: 60_000 }).toBe(alarms.length);
  await pause(100);
  await deploy();
  await Promise.all([sending, ...alarms]);
  isWriting = false;
  world.onR2 = undefined;

  await passTime(HOUR);
  await expectFile("file", data);
  await expectNothingLeft();
});
