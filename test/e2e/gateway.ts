import { afterAll, beforeAll, expect } from "vitest";
import { summary } from "../support/bytes.ts";
import { startGateway, temporaryFolder } from "../support/server.ts";

/** A gateway and a scratch folder for one test file. At the end it must have kept R2's rules. */
export function useGateway(options) {
  const gateway = {
    folder: temporaryFolder(),
    expectFile: async (key, data) =>
      expect(summary(await gateway.download(key))).toBe(summary(data)),
    expectNothingStaged: () => expect.poll(gateway.staged, { timeout: 60_000 }).toEqual([]),
  };
  beforeAll(async () => {
    Object.assign(gateway, await startGateway(typeof options === "function" ? options() : options));
  });
  afterAll(async () => {
    const { violations } = await gateway.world();
    await gateway.stop();
    gateway.folder.remove();
    expect(violations).toEqual([]);
  });
  return gateway;
}
