// The cases of limits.test.ts that need thousands of chunks. `npm run test:e2e` runs them.

import { describe, expect, test } from "vitest";
import { KiB, MiB, multipartEtag, randomBytes, wcsHash } from "../support/bytes.ts";
import { ObsClient, TusClient, WcsClient } from "../support/clients.ts";
import {
  deploy,
  expectFile,
  expectNothingLeft,
  runAlarms,
  send,
  stored,
} from "../support/gateway.ts";
import { world } from "../support/world.ts";

describe("a cell of 3,000 tiny chunks", () => {
  test("is merged and packed in the background", async () => {
    const data = randomBytes(9 * MiB);
    const client = new TusClient(send, { key: "file", data, chunkSize: 7 });
    await client.start();
    await client.sendChunks({ limit: 3000 });
    client.chunkSize = 8 * MiB;
    await client.sendChunks({ limit: 1 });
    await runAlarms();
    expect([...world.multiparts.values()][0].parts.size).toBe(1);
    await client.sendChunks();
    await expectFile("file", data);
    await expectNothingLeft();
  });

  test("is merged during the finish, with the right hash", async () => {
    const client = new WcsClient(send, { key: "file", data: randomBytes(3000 * 5), chunkSize: 5 });
    expect((await client.upload()).hash).toBe(wcsHash(client.data));
    await expectFile("file", client.data);
    await expectNothingLeft();
  });
});

test("a finish that outlasts its invocation goes on by alarm, after its client and its object have died", async () => {
  const data = randomBytes(1200 * 100 * KiB);
  const client = new ObsClient(send, { key: "file", data, chunkSize: 100 * KiB });
  await client.start();
  await client.sendChunks({ parallel: 50 });
  let packed = 0;
  world.onR2 = ({ method, when, crash }) => {
    if (method !== "uploadPart" || when !== "after" || ++packed !== 7) return;
    // The restarted object locks out the request that asked for the finish.
    world.vars = { BUCKETS: "images" };
    crash();
  };
  await expect(client.finish()).rejects.toMatchObject({ status: 403 });
  expect(await stored("file")).toBeNull();
  await deploy({});
  await runAlarms();
  await expectFile("file", data);
  expect(await client.finish()).toEqual({ etag: multipartEtag(client.parts) });
  expect(packed).toBeLessThanOrEqual(15 + 3);
  expect(world.peaks.calls).toBeGreaterThan(500);
  await expectNothingLeft();
});
