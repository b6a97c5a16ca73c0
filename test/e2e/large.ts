// Uploads at the protocols' own limits: `npm run test:large`. Each moves a gigabyte.

import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { hash, KiB, MiB, multipartEtag, randomBytes } from "../support/bytes.ts";
import { ObsClient } from "../support/clients.ts";
import { useGateway } from "./gateway.ts";

const gateway = useGateway();
const TIMEOUT_MS = 20 * 60_000;

test.each([
  ["10,000 parts of 100 KiB", 10_000, 100 * KiB],
  ["one part of 1 GiB", 1, 1024 * MiB],
])(
  "%s",
  async (key, count, chunkSize) => {
    const client = new ObsClient(gateway.send, {
      key,
      data: randomBytes(count * chunkSize),
      chunkSize,
    });
    await client.start();
    const startedAt = Date.now();
    await client.sendChunks({ parallel: 16 });
    const sentAt = Date.now();
    expect(await client.finish()).toEqual({ etag: multipartEtag(client.parts) });
    const { peaks } = await gateway.world();
    console.log(
      `${key}: sent in ${sentAt - startedAt} ms, completed in ${Date.now() - sentAt} ms.`,
      peaks,
    );
    expect(peaks.calls).toBeLessThanOrEqual(1000);
    expect(peaks.open).toBeLessThanOrEqual(6);

    const downloaded = createHash("sha1");
    for await (const piece of (await gateway.get(key)).body) downloaded.update(piece);
    expect(downloaded.digest("hex")).toBe(hash("sha1", client.data));
    await gateway.expectNothingStaged();
  },
  TIMEOUT_MS,
);
