// Random clients of each protocol against a platform that misbehaves. After each history, the
// six guarantees of docs/guarantees.md must hold.
//
//   npm run test:model             2,000 histories
//   SEED=123 npm run test:model    one of them again

import { env } from "cloudflare:workers";
import { afterAll, beforeAll, expect, inject, test, vi } from "vitest";
import {
  KiB,
  MiB,
  multipartEtag,
  randomBytes,
  randomSource,
  summary,
  wcsHash,
} from "../support/bytes.ts";
import {
  CLIENTS,
  ObsClient,
  PerkeepClient,
  Refused,
  TusClient,
  UcloudClient,
  WcsClient,
} from "../support/clients.ts";
import {
  DAY,
  expectFile,
  expectNothingLeft,
  passTime,
  skipTime,
  stored,
} from "../support/gateway.ts";
import { world } from "../support/world.ts";
import { Chaos } from "./chaos.ts";

const PREVIOUS = Buffer.from("the previous file");
const MAX_ATTEMPTS = 400;

beforeAll(() => {
  // The gateway's pauses between retries pass on the test's clock.
  vi.spyOn(scheduler, "wait").mockImplementation(async (ms) => skipTime(Math.ceil(ms)));
});
afterAll(() => vi.restoreAllMocks());

const seeds = Array.from(
  { length: inject("histories") },
  (_, index) => inject("firstSeed") + index,
);

test.each(seeds)("the history with SEED=%i", async (seed) => {
  const random = randomSource(seed);
  const chaos = new Chaos(random);
  const clients = Array.from({ length: random.pick([1, 1, 2]) }, (_, index) =>
    newClient(random, chaos, index),
  );
  for (const { key, previous } of clients)
    if (previous) await env.FILES.put(`uploads/${key}`, previous);
  world.onR2 = async (event) => {
    await checkPublished(event, clients);
    await chaos.onR2(event);
  };
  const outcomes = await Promise.allSettled(clients.map((client) => play(client, random, chaos)));
  await chaos.drain();
  for (const { reason } of outcomes) if (reason) throw reason;

  world.onR2 = (event) => checkPublished(event, clients);
  await passTime(31 * DAY);
  await passTime(2 * DAY);
  chaos.expireUnrecordedMultiparts();
  await expectNothingLeft();
  for (const client of clients) {
    const allowed = client.isDone ? [client.data] : [client.previous, ...wholeVersions(client)];
    expect(allowed.map(summary)).toContain(summary(await stored(client.key)));
  }
  expect(world.peaks.bufferedBytes, "bodies are streamed").toBeLessThanOrEqual(4 * MiB);
});

function newClient(random, chaos, index) {
  const Client = random.pick(Object.values(CLIENTS));
  const isLarge = random.chance(0.3);
  const size = isLarge
    ? random.pick([random.between(5 * MiB, 18 * MiB), 16 * MiB])
    : random.pick([0, 1, random.between(2, 600 * KiB), random.between(2, 600 * KiB)]);
  const chunkSize = isLarge
    ? random.pick([random.between(2 * MiB, 9 * MiB), 5 * MiB, 8 * MiB, size])
    : Math.ceil(size / random.between(1, 6)) || 1;
  const send = (request) => chaos.send(request, { lateBytesCount: Client === ObsClient });
  const client = new Client(send, {
    key: `file-${index}`,
    data: randomBytes(size, random.word()),
    chunkSize,
  });
  client.blockSize = random.pick([4 * MiB, 8 * MiB]);
  client.previous = Client !== PerkeepClient && random.chance(0.5) ? PREVIOUS : null;
  return client;
}

/** UCloud alone may guess that a file with no chunk yet is an empty one. */
function wholeVersions(client) {
  return client instanceof UcloudClient && !client.previous
    ? [client.data, Buffer.alloc(0)]
    : [client.data];
}

/** A key only ever holds a verified file. */
async function checkPublished({ when, bucket, method, key, result }, clients) {
  if (when !== "after" || bucket !== "FILES" || !["put", "complete"].includes(method) || !result) {
    return;
  }
  const client = clients.find((candidate) => `uploads/${candidate.key}` === key);
  const bytes = await stored(client.key);
  if (!wholeVersions(client).some((version) => version.equals(bytes))) {
    world.violations.push(`${key} held wrong bytes`);
  }
}

async function play(client, random, chaos) {
  let attempts = 0;
  const tolerate = (error) => {
    const isPassing = error instanceof Refused && [409, 503].includes(error.status);
    if (!isPassing || ++attempts > MAX_ATTEMPTS) throw error;
    skipTime(1000);
  };
  const persevere = (action) =>
    action().catch((error) => {
      tolerate(error);
      return persevere(action);
    });
  await persevere(() => client.start());
  const fate = random.pick(["finish", "finish", "finish", "finish", "abort", "abandon"]);
  const parallel = random.between(1, 3);
  const { chunkSize } = client;
  try {
    while (client.pending().length > 0) {
      if (fate !== "finish" && random.chance(0.4)) break;
      // So that a retry covers only part of what it repeats.
      if (client instanceof UcloudClient)
        client.chunkSize = random.between(Math.ceil(chunkSize / 3), chunkSize);
      const outcomes = await Promise.allSettled(
        client
          .pending()
          .slice(0, parallel)
          .map((task) => task().catch(tolerate)),
      );
      for (const { reason } of outcomes) if (reason) throw reason;
    }
    if (fate === "abort") {
      await client.abort().catch((error) => expect(error).toBeInstanceOf(Refused));
    }
    if (fate !== "finish") return;
    const result = await persevere(() => client.finish());
    await expectFile(client.key, client.data);
    client.isDone = true;
    if (client instanceof WcsClient) expect(result.hash).toBe(wcsHash(client.data));
    if (client instanceof ObsClient) expect(result.etag).toBe(multipartEtag(client.parts));
  } catch (error) {
    const isHonestLoss =
      client instanceof TusClient && chaos.hasDroppedMultipart && error.status === 410;
    if (!isHonestLoss) throw error;
  }
}
