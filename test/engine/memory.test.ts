// How requests and sessions use the isolate's memory budgets.

import { expect, onTestFinished, test } from "vitest";
import { BODY_BUDGET } from "../../src/bytes/body-share.ts";
import { COPY_BUDGET } from "../../src/bytes/memory-budget.ts";
import { tusPatch, wcsForm } from "../apps/ways.ts";
import { blobPart, blobRef, FORM_TYPE, formBody, KiB, MiB, randomBytes } from "../support/bytes.ts";
import { TusClient } from "../support/clients.ts";
import { expectFile, pause, send, sendStalled } from "../support/gateway.ts";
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

test("a form of blobs keeps its whole share while one of them streams", async () => {
  const blob = DATA.subarray(0, 9 * MiB);
  const headers = { Authorization: basic(), "Content-Type": FORM_TYPE };
  const body = formBody([blobPart(blob, blobRef(blob))]);
  const request = { method: "POST", path: "/bs/uploads/camli/upload", headers, body };
  const stalled = await sendStalled(request, 7 * MiB);
  expect((await takeTheRest()).inUse).toBe(8 * MiB);
  expect((await stalled.resume()).ok).toBe(true);
  await expectFile(`.chunkgate/blobs/${blobRef(blob)}`, blob);
});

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
