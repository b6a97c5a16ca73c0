// How requests and sessions use the isolate's memory budgets.

import { expect, onTestFinished, test } from "vitest";
import { BODY_BUDGET } from "../../src/bytes/body-share.ts";
import { COPY_BUDGET } from "../../src/bytes/memory-budget.ts";
import { tusPatch, wcsForm } from "../apps/ways.ts";
import { blobPart, blobRef, KiB, MiB, randomBytes } from "../support/bytes.ts";
import { blobForm, TusClient } from "../support/clients.ts";
import { expectFile, pause, send, sendCut, sendStalled } from "../support/gateway.ts";
import { basic, pathOf, signed, token } from "../support/keys.ts";
import { world } from "../support/world.ts";

const DATA = randomBytes(20 * MiB);

/** Takes all of the bodies' budget that is free, as other requests would. */
async function takeTheRest() {
  const share = await BODY_BUDGET.reserve(0);
  onTestFinished(share.release);
  let taken = 72 * MiB;
  while (!share.resize(taken)) taken -= MiB;
  return { inUse: 72 * MiB - taken, release: share.release };
}

const untilOneWaits = () =>
  expect.poll(() => BODY_BUDGET.hasWaiters, { timeout: 20_000 }).toBe(true);

const expectBlob = (blob) => expectFile(`.chunkgate/blobs/${blobRef(blob)}`, blob);

async function beginTus(data) {
  const client = new TusClient(send, { key: "file", data, chunkSize: data.length });
  await client.start();
  return tusPatch(client.state.path, 0, data);
}

test.each([
  ["tus", 1, beginTus],
  ["PutObject", 1, (body) => signed({ method: "PUT", path: pathOf("file"), body })],
  ["a form", 2, (data) => wcsForm({ authorization: token(), key: "file", fields: {}, data })],
])("a body that streams by %s holds %i MiB, and needs no more", async (_, mib, requestFor) => {
  const stalled = await sendStalled(await requestFor(DATA), 7 * MiB);
  expect((await takeTheRest()).inUse).toBe(mib * MiB);
  expect((await stalled.resume()).ok).toBe(true);
  await expectFile("file", DATA);
});

test.each([
  ["is gathered whole while there is memory", () => {}, (count) => count === 1],
  ["goes in small slices while there is none", takeTheRest, (count) => count >= 3],
])("the end of a chunk that streamed %s", async (_, meanwhile, isRightCount) => {
  const { path } = await beginTus(DATA);
  const patch = (start, end) => tusPatch(path, start, DATA.subarray(start, end));
  // The first chunk sets the size of a cell, which the second overruns by 2 MiB.
  await send(patch(0, 8 * MiB));
  const stalled = await sendStalled(patch(8 * MiB, 18 * MiB), 3 * MiB);
  const others = await meanwhile();
  const slices = [];
  world.onObjectCall = (method, [, commit]) =>
    method === "commitChunk" && slices.push(...commit.slices.filter((slice) => slice.bytes));
  expect((await stalled.resume()).ok).toBe(true);
  expect(slices.length).toSatisfy(isRightCount);
  others?.release();
  await send(patch(18 * MiB));
  await expectFile("file", DATA);
});

test("a blob that streams holds 2 MiB, and the next one waits for a whole share", async () => {
  const blobs = [DATA.subarray(0, 9 * MiB), DATA.subarray(9 * MiB, 12 * MiB)];
  const stalled = await sendStalled(blobForm(blobs.map((blob) => blobPart(blob))), 7 * MiB);
  const others = await takeTheRest();
  expect(others.inUse).toBe(2 * MiB);
  const response = stalled.resume();
  await untilOneWaits();
  others.release();
  expect((await response).ok).toBe(true);
  for (const blob of blobs) await expectBlob(blob);
});

test.each([1 * KiB, 100 * KiB])(
  "a blob that is resumed with %i bytes is not read back until there is memory",
  async (restLength) => {
    const blob = DATA.subarray(0, 3 * MiB);
    const first = blobForm([blobPart(blob)]);
    await sendCut(first, first.body.indexOf(blob) + blob.length - restLength);
    const path = `/bs/uploads/camli/stat?camliversion=1&blob1=${blobRef(blob)}`;
    const stat = await (await send({ path, headers: { Authorization: basic() } })).json();
    const [{ resumeKey, size }] = stat.alreadyHavePartially;
    // What is left is enough for the request's own body.
    const others = await BODY_BUDGET.reserve(71 * MiB);
    onTestFinished(others.release);
    const calls = [];
    world.onObjectCall = (method) => calls.push(method);
    const response = send(blobForm([blobPart(blob.subarray(size), resumeKey)]));
    await untilOneWaits();
    expect(calls).not.toContain("exportBlock");
    others.release();
    expect((await response).ok).toBe(true);
    await expectBlob(blob);
  },
);

test("a call that holds a last chunk does not queue for memory to finish the file", async () => {
  const data = DATA.subarray(0, 100 * KiB);
  const request = await beginTus(data);
  const holder = await COPY_BUDGET.reserve(Number.POSITIVE_INFINITY);
  // It came first, and so would give up first if the chunk's call waited behind it.
  const waiter = COPY_BUDGET.reserve(1).then((share) => share.release());
  await pause(500);
  world.onObjectReply = (method) => method === "writeChunk" && holder.release();
  expect((await send(request)).ok).toBe(true);
  await expect(waiter).resolves.toBeUndefined();
  await expectFile("file", data);
});
