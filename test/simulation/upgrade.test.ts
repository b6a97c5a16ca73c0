import { expect, test } from "vitest";
import { bundleGateway, compile } from "./platform/build.ts";
import { LAST_RELEASE, UpgradeHistory } from "./upgrade-history.ts";

test("uploads lose no byte and get only errors that they can retry, across a deploy", async () => {
  const loadOld = compile(await bundleGateway({ commit: LAST_RELEASE }));
  const loadNew = compile(await bundleGateway());
  const calledInVain = new Set();
  for (let seed = 1; seed <= 300; seed++) {
    const { failure, story } = await new UpgradeHistory(seed, loadOld, loadNew).play();
    const text = story();
    if (failure) throw new Error(`Seed ${seed}:\n${text}`);
    for (const [, method] of text.matchAll(/does not implement "(\w+)"/g)) calledInVain.add(method);
  }
  const byOldCode = ["admit", "report", "finish", "exclusively"];
  const byNewCode = ["admitChunk", "finishUpload", "acquire"];
  expect([...calledInVain]).toEqual(expect.arrayContaining([...byOldCode, ...byNewCode]));
});
