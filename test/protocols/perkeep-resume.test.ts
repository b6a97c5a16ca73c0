import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { blobPart, blobRef, KiB, MiB, randomBytes } from "../support/bytes.ts";
import { blobForm } from "../support/clients.ts";
import {
  DAY,
  deploy,
  expectFile,
  expectNothingLeft,
  HOUR,
  keysIn,
  passTime,
  recordR2,
  send,
  sendCut,
  sendStalled,
} from "../support/gateway.ts";
import { basic, OTHER_KEY } from "../support/keys.ts";

const ROOT = "/bs/uploads/camli";
const DATA = randomBytes(700 * KiB);

const uploadOf = (name, data, key) => blobForm([blobPart(data, name)], key);
const upload = async (...args) => (await send(uploadOf(...args))).json();

function cut(name, data, count) {
  const request = uploadOf(name, data);
  return sendCut(request, request.body.indexOf(data) + count);
}

async function stat(refs, key) {
  const query = refs.map((ref, index) => `blob${index + 1}=${ref}`).join("&");
  const path = `${ROOT}/stat?camliversion=1&${query}`;
  return (await send({ path, headers: { Authorization: basic(key) } })).json();
}

const partialsOf = async (ref, key) => (await stat([ref], key)).alreadyHavePartially;
const expectBlob = (ref, data) => expectFile(`.chunkgate/blobs/${ref}`, data);

async function cutOnce() {
  await cut(blobRef(DATA), DATA, 300 * KiB);
  const [{ resumeKey, size }] = await partialsOf(blobRef(DATA));
  return { resumeKey, rest: DATA.subarray(size) };
}

test.each([
  ["sha1", 700 * KiB, 300 * KiB],
  ["sha224", 6 * MiB, 2 * MiB],
  ["sha256", 6 * MiB, 5 * MiB],
])("a %s blob of %i bytes that is cut at %i is resumed", async (algorithm, length, count) => {
  const data = randomBytes(length);
  const ref = blobRef(data, algorithm);
  await cut(ref, data, count);
  expect(await keysIn(env.FILES)).toEqual([]);
  const [partial] = await partialsOf(ref);
  expect(partial).toEqual({
    blobRef: ref,
    size: expect.closeTo(count, -2),
    partBlobRef: blobRef(data.subarray(0, partial.size), algorithm),
    resumeKey: expect.any(String),
  });
  // The second is the repeat of a client that missed the reply.
  for (const _ of [1, 2]) {
    const reply = await upload(partial.resumeKey, data.subarray(partial.size));
    expect(reply.received).toEqual([{ blobRef: ref, size: length }]);
  }
  await expectBlob(ref, data);
  await expectNothingLeft();
});

test("a resumed blob gains ground, however little each request carries", async () => {
  let { resumeKey, rest } = await cutOnce();
  for (let round = 0; round < 4; round++) {
    await cut(resumeKey, rest, 100 * KiB - 500);
    const partials = await partialsOf(blobRef(DATA));
    expect(partials).toHaveLength(1);
    resumeKey = partials[0].resumeKey;
    rest = DATA.subarray(partials[0].size);
  }
  expect(rest.length).toBeLessThan(3000);
  await upload(resumeKey, rest);
  await expectBlob(blobRef(DATA), DATA);
  await expectNothingLeft();
});

test("a part that stalls is kept too", async () => {
  await deploy({ IDLE_TIMEOUT_SECONDS: 0.3 });
  const { response } = await sendStalled(uploadOf(blobRef(DATA), DATA), 300 * KiB);
  expect((await response).status).toBe(408);
  expect(await partialsOf(blobRef(DATA))).toHaveLength(1);
});

test("256 KiB or less is not kept", async () => {
  await cut(blobRef(DATA), DATA, 256 * KiB);
  expect(await stat([blobRef(DATA)])).not.toHaveProperty("alreadyHavePartially");
  expect(await keysIn(env.STAGING)).toEqual([]);
});

test("a mismatch stores nothing, and drops the kept bytes", async () => {
  const { resumeKey, rest } = await cutOnce();
  expect(await upload(resumeKey, rest.subarray(1))).toMatchObject({
    received: [],
    errorText: expect.stringMatching(/do not match/),
  });
  expect(await keysIn(env.FILES)).toEqual([]);
  await expectNothingLeft();
});

test("kept bytes last a day", async () => {
  const { resumeKey, rest } = await cutOnce();
  await passTime(DAY - HOUR);
  expect(await partialsOf(blobRef(DATA))).toHaveLength(1);
  await passTime(2 * HOUR);
  expect(await partialsOf(blobRef(DATA))).toBeUndefined();
  expect((await upload(resumeKey, rest)).errorText).toMatch(/out of date/);
  await expectNothingLeft();
});

test("another access key, or a key that was altered, neither uses nor drops them", async () => {
  const { resumeKey, rest } = await cutOnce();
  expect(await partialsOf(blobRef(DATA), OTHER_KEY)).toBeUndefined();
  expect((await upload(resumeKey, rest, OTHER_KEY)).errorText).toMatch(/out of date/);
  expect((await upload(resumeKey.replace(/-\d{6}-/, "-5-"), rest)).errorText).toMatch(
    /out of date/,
  );
  expect((await upload("resume-a-b", rest)).errorText).toMatch(/not a resumeKey/);
  await upload(resumeKey, rest);
  await expectBlob(blobRef(DATA), DATA);
});

test("stat finds partial blobs with one call, and lists none of a blob that is whole", async () => {
  await cutOnce();
  const refs = [blobRef("a"), blobRef(DATA), blobRef("b")];
  const calls = await recordR2(async () => {
    expect((await stat(refs)).alreadyHavePartially).toHaveLength(1);
  });
  expect(calls).toEqual(["FILES.head", "FILES.head", "FILES.head", "STAGING.list"]);
  await upload(blobRef(DATA), DATA);
  expect(await stat(refs)).not.toHaveProperty("alreadyHavePartially");
});

test("one request resumes at most 20 blobs", async () => {
  const { resumeKey, rest } = await cutOnce();
  const request = blobForm(Array(21).fill(blobPart(rest, resumeKey)));
  const reply = await (await send(request)).json();
  expect(reply).toMatchObject({
    received: [{ size: DATA.length }],
    errorText: expect.stringMatching(/20 blobs/),
  });
});
