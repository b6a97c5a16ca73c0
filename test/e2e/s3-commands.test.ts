import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { MiB, randomBytes, summary } from "../support/bytes.ts";
import { KEY } from "../support/keys.ts";
import { findProgram, run } from "../support/server.ts";
import { useGateway } from "./gateway.ts";

const gateway = useGateway();
const { at } = gateway.folder;
const FILES = {
  "big.bin": randomBytes(30 * MiB + 1),
  "d/a b+é%.txt": Buffer.from("text\n".repeat(1000)),
  empty: Buffer.alloc(0),
};
const aws = findProgram(["aws"], "Install the awscli package.");
const rclone = findProgram(["rclone"], "Install the rclone package.");

beforeAll(() => {
  mkdirSync(at("in/d"), { recursive: true });
  for (const [name, data] of Object.entries(FILES)) writeFileSync(at("in", name), data);
});

async function succeed(program, args, env) {
  const { code, stdout, stderr } = await run(program, args, { env: { HOME: at(), ...env } });
  expect(code, stderr).toBe(0);
  return stdout + stderr;
}

test.runIf(aws)("aws s3 cp, ls and rm", async () => {
  const env = {
    AWS_ACCESS_KEY_ID: KEY.id,
    AWS_SECRET_ACCESS_KEY: KEY.secret,
    AWS_DEFAULT_REGION: "us-east-1",
    LC_ALL: "C.UTF-8",
  };
  const s3 = (...args) => succeed(aws, ["--endpoint-url", gateway.origin, "s3", ...args], env);
  await s3("cp", "--recursive", at("in"), "s3://uploads/aws/");
  await s3("cp", "--recursive", "s3://uploads/aws/", at("out"));
  for (const [name, data] of Object.entries(FILES)) {
    expect(summary(readFileSync(at("out", name)))).toBe(summary(data));
  }
  expect(await s3("ls", "s3://uploads/aws/")).toMatch(/PRE d\/\n.* 31457281 big.bin\n.* 0 empty\n/);
  expect(await s3("ls")).toMatch(/ uploads\n/);
  await s3("rm", "--recursive", "s3://uploads/aws/");
  await gateway.expectFile("aws/big.bin", null);
});

test.runIf(rclone)("rclone copy and check", async () => {
  const remote = {
    TYPE: "s3",
    PROVIDER: "Other",
    ACCESS_KEY_ID: KEY.id,
    SECRET_ACCESS_KEY: KEY.secret,
    ENDPOINT: gateway.origin,
  };
  const env = {
    AWS_CA_BUNDLE: undefined,
    ...Object.fromEntries(
      Object.entries(remote).map(([name, value]) => [`RCLONE_CONFIG_GATE_${name}`, value]),
    ),
  };
  const paths = [at("in"), "gate:uploads/rclone"];
  await succeed(rclone, ["copy", "--s3-upload-cutoff", "10M", "--retries", "1", ...paths], env);
  for (const flags of [[], ["--download"]]) {
    expect(await succeed(rclone, ["check", ...flags, ...paths], env)).toMatch(
      /0 differences found.*3 matching files/s,
    );
  }
  for (const [name, data] of Object.entries(FILES)) {
    await gateway.expectFile(`rclone/${name}`, data);
  }
  await gateway.expectNothingStaged();
});
