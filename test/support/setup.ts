import { runInDurableObject } from "cloudflare:test";
import { afterEach, expect } from "vitest";
import { deploy, emptyBuckets, knownObjects } from "./gateway.ts";
import { resetWorld, world } from "./world.ts";

// Vitest waits for each console line to reach Node, which never happens if the object that wrote
// it crashes. So lines are kept here, and shown when a test fails.
const print = console.log;
console.log = console.error = (line) => world.log.push(line);

afterEach(async ({ task }) => {
  const { violations, log } = world;
  if (task.result?.state === "fail") print(log.slice(-50).join("\n"));
  await deploy({});
  for (const stub of knownObjects()) {
    await runInDurableObject(stub, (_, state) => state.storage.deleteAll());
  }
  await deploy({});
  await emptyBuckets();
  resetWorld();
  expect(violations).toEqual([]);
});
