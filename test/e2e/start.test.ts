// `npm start`, in a folder of its own.

import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { VARS } from "../support/keys.ts";
import { freePort, run, temporaryFolder } from "../support/server.ts";

async function start(vars) {
  const { path: cwd, at, remove } = temporaryFolder();
  const config = readFileSync("wrangler.toml", "utf8");
  writeFileSync(
    at("wrangler.toml"),
    config.replace('"src/index.ts"', `'${resolve("src/index.ts")}'`),
  );
  symlinkSync(resolve("node_modules"), at("node_modules"));
  if (vars) writeFileSync(at(".dev.vars"), vars);
  const flags = ["--ip", "127.0.0.1", "--port", `${await freePort()}`, "--inspector-port", "0"];
  const running = run(process.execPath, [resolve("scripts/start.mjs"), ...flags], { cwd });
  let output = "";
  running.child.stdout.on("data", (text) => {
    output += text;
  });
  onTestFinished(async () => {
    running.child.kill();
    await running;
    remove();
  });
  const saysRunning = () => output.includes("is running");
  const hasSettled = () => saysRunning() || running.child.exitCode !== null;
  await expect.poll(hasSettled, { timeout: 120_000 }).toBe(true);
  return { at, running, output, isRunning: saysRunning() };
}

test("it makes a key that the command finds, and a token that allows links", async () => {
  const { at, output } = await start();
  const policy = /#token=dev:.*:(.*)/.exec(output)[1];
  expect(JSON.parse(Buffer.from(policy, "base64")).linkSeconds).toBe(86_400);

  mkdirSync(at("below"));
  writeFileSync(at("below", "file"), "abc");
  const options = { cwd: at("below"), env: { XDG_STATE_HOME: at("state") } };
  const chunkgate = (...args) =>
    run(process.execPath, [resolve("dist/cli/main.js"), ...args], options);
  await chunkgate("put", "file");
  expect(String((await chunkgate("get", "file")).stdout)).toBe("abc");
});

test.each([
  ["IDLE_TIMEOUT_SECONDS", "IDLE_TIMEOUT_SECONDS=soon"],
  ["ACCESS_KEYS", "ACCESS_KEYS='[{'"],
])("it fails, and names a malformed %s", async (name, vars) => {
  const { running, isRunning } = await start(vars);
  expect(isRunning).toBe(false);
  const stderr = expect.stringMatching(`chunkgate cannot start.*${name}`);
  expect(await running).toMatchObject({ code: 1, stderr });
});

test.each([
  ["with", "\ufeff"],
  ["without", ""],
])("it leaves a .dev.vars in UTF-16 %s a byte-order mark alone", async (_, mark) => {
  const vars = Buffer.from(`${mark}ACCESS_KEYS='${VARS.ACCESS_KEYS}'\r\n`, "utf16le");
  const { at, running } = await start(vars);
  expect(readFileSync(at(".dev.vars"))).toEqual(vars);
  expect(await running).toMatchObject({ code: 1, stderr: expect.stringMatching(/UTF-16.*UTF-8/) });
});
