// The largest copy is more than one R2 `put` holds. Only here are sizes shrunk enough to try it.

import { expect, test } from "vitest";
import { crc32Of, hash, randomBytes } from "../support/bytes.ts";
import { signed } from "../support/keys.ts";
import { History } from "./history.ts";
import { Link } from "./link.ts";
import { bundleGateway, compile, MiB } from "./platform/build.ts";

const GiB = 1024 * MiB;
const load = compile(await bundleGateway());

class QuietHistory extends History {
  hasRivals = false;

  pickApplication() {
    return "no listener";
  }
}

async function copy(data) {
  const history = new QuietHistory(1, load, {});
  const { platform } = history;
  await history.prepare();
  platform.files.onChange = () => {};
  const customMetadata = { color: "red", "chunkgate-checksum": `crc32:${crc32Of(data)}` };
  await platform.files.put("uploads/source", data, { customMetadata });
  const headers = {
    Date: new Date(platform.clock.now).toUTCString(),
    "x-obs-copy-source": "uploads/source",
  };
  const request = signed({ method: "PUT", path: "/uploads/copy", headers });
  const [reply] = await Promise.all([
    new Link(history, "A").send(request),
    platform.clock.run(() => platform.failure),
  ]);
  platform.close();
  expect(platform.failure).toBeUndefined();
  expect(platform.staging.objects.size).toBe(0);
  return { reply, file: platform.files.objects.get("uploads/copy") };
}

test("a copy of 5 GiB is stored in parts, with the ETag and metadata of one piece", async () => {
  const data = randomBytes(5 * GiB);
  const { reply, file } = await copy(data);
  expect(reply.text).toContain(hash("md5", data));
  expect(file.bytes.equals(data)).toBe(true);
  expect(file.head.etag).toMatch(/-\d+$/);
  expect(file.head.customMetadata).toMatchObject({
    color: "red",
    "chunkgate-etag": hash("md5", data),
    "chunkgate-checksum": `crc32:${crc32Of(data)}`,
  });
});

test("a copy of one byte more is refused", async () => {
  const { reply, file } = await copy(randomBytes(5 * GiB + 1));
  expect([reply.status, reply.text, file]).toEqual([
    400,
    expect.stringContaining("InvalidRequest"),
    undefined,
  ]);
});
