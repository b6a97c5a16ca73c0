import { expect, test } from "vitest";
import { createGateway } from "../../src/library.ts";
import { summary } from "../support/bytes.ts";
import { SECOND, send, skipTime } from "../support/gateway.ts";
import { world } from "../support/world.ts";
import { begin, dataFor, end, TOKEN_WAYS, upload } from "./ways.ts";

const policy = { linkSeconds: 60 };

test.each(TOKEN_WAYS)("%s: the result's link gives the file until it expires", async (way) => {
  const { link } = (await upload(way, { policy, key: "ü +?#%.png" })).file;
  const bytes = Buffer.from(await (await send({ path: link })).arrayBuffer());
  expect(summary(bytes)).toBe(summary(dataFor(way)));
  skipTime(62 * SECOND);
  expect((await end({ path: link })).status).toBe(403);
});

test("a tus upload's URL redirects to the link, once there is one", async () => {
  const last = await begin("tus", { policy });
  expect((await end({ path: last.path })).status).toBe(405);
  const { link } = (await end(last)).file;
  const { status, headers } = await end({ path: last.path });
  expect([status, headers.get("Location")]).toEqual([302, link]);
});

test("without linkSeconds, a tus upload's URL does not give the file away", async () => {
  const last = await begin("tus");
  await end(last);
  expect((await end({ path: last.path })).status).toBe(405);
});

test("a page on another origin may read the result", async () => {
  const last = await begin("tus");
  const { headers } = await end({
    ...last,
    headers: { ...last.headers, Origin: "http://app.test" },
  });
  expect(headers.get("Access-Control-Expose-Headers")).toMatch(/x-upload-result/i);
});

test.each(["s3", "obs"])("the protocol named %s serves links and S3", async (name) => {
  world.gateway = createGateway({ protocols: ["tus", name] });
  const { link } = (await upload("tus", { policy })).file;
  expect((await end({ path: link })).status).toBe(200);
  expect((await upload("obs PutObject")).status).toBe(200);
});

test.each(["tus", "wcs blocks", "ucloud"])(
  "%s: a link that nothing would serve is refused",
  async (way) => {
    world.gateway = createGateway({ protocols: ["tus", "wcs", "ucloud"] });
    await expect(begin(way, { policy })).rejects.toThrow(/^400.*leave out s3/);
  },
);
