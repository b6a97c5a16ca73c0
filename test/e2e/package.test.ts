// The packed tarball, installed in a project of its own.

import { readFileSync, writeFileSync } from "node:fs";
import http from "node:http";
import { resolve } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { FORM_TYPE, formBody, MiB, randomBytes, summary } from "../support/bytes.ts";
import { KEY, VARS } from "../support/keys.ts";
import { freePort, run, startWrangler, temporaryFolder } from "../support/server.ts";

const { path: cwd, at, remove } = temporaryFolder();
const DATA = randomBytes(20 * MiB);

async function succeed(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, { cwd, ...options });
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

async function serve(source) {
  writeFileSync(at("worker.ts"), source);
  const server = await startWrangler({ port: await freePort(), cwd });
  onTestFinished(server.kill);
  return server;
}

beforeAll(async () => {
  const tarball = String(
    await succeed("npm", ["pack", "--silent", "--pack-destination", cwd], { cwd: "." }),
  ).trim();
  writeFileSync(at("package.json"), '{ "type": "module" }');
  await succeed("npm", ["install", "--prefer-offline", "--no-audit", `./${tarball}`]);
  writeFileSync(
    at("wrangler.toml"),
    readFileSync("wrangler.toml", "utf8").replace("src/index.ts", "worker.ts"),
  );
  writeFileSync(at(".dev.vars"), `ACCESS_KEYS='${VARS.ACCESS_KEYS}'\n`);
  writeFileSync(at("data"), DATA);
});

afterAll(remove);

test("chunkgate/worker runs, and the command puts and gets a file", async () => {
  const { origin } = await serve(
    'export { default, Publisher, UploadSession } from "chunkgate/worker";',
  );
  const chunkgate = (...args) =>
    succeed(at("node_modules/.bin/chunkgate"), [...args, "--endpoint", origin], {
      env: { XDG_STATE_HOME: cwd },
    });
  await chunkgate("put", "data");
  expect(summary(await chunkgate("get", "data"))).toBe(summary(DATA));
});

test("under wrangler dev, a refusal reaches a client that sends no body, or is still sending one", async () => {
  const { origin } = await serve(
    'export { default, Publisher, UploadSession } from "chunkgate/worker";',
  );
  const post = (path, headers, write) =>
    new Promise((done, fail) =>
      write(
        http
          .request(origin + path, { method: "POST", headers }, (response) =>
            done(response.resume().statusCode),
          )
          .on("error", fail),
      ),
    );
  const tooLong = { "Chunked-Upload-Token": "x", "Content-Length": 32_000_001 };
  expect(await post("/ucloud/chunked", tooLong, (request) => request.flushHeaders())).toBe(413);
  const form = formBody([
    { name: "token", data: "wrong" },
    { name: "file", data: DATA },
  ]);
  for (let round = 0; round < 5; round++) {
    expect(
      await post("/file/upload", { "Content-Type": FORM_TYPE }, (request) => request.end(form)),
    ).toBe(401);
  }
});

const MOUNTED = `
  import { createGateway, type Env } from "chunkgate";
  export { Publisher, UploadSession } from "chunkgate/worker";
  const files = createGateway({ protocols: ["wcs", "obs"], basePath: "/files" });
  export default {
    fetch: (request, env, ctx) => (request.url.includes("/files/") ? files.fetch(request, env, ctx) : new Response("mine")),
  } satisfies ExportedHandler<Env>;`;

const BACKEND = `
  import { readFileSync } from "node:fs";
  import { createDownloadUrl, createUploadToken } from "chunkgate";
  import { upload } from "chunkgate/client";
  const [key, endpoint] = [${JSON.stringify(KEY)}, process.argv[2] ?? ""];
  const token = createUploadToken(key, { bucket: "uploads", key: "mounted" });
  await upload(new Blob([readFileSync("data")]), { endpoint, token });
  console.log(createDownloadUrl(key, { endpoint, bucket: "uploads", key: "mounted" }));`;

test("a Worker mounts it under a base path, and plain Node signs and uploads", async () => {
  const { origin } = await serve(MOUNTED);
  writeFileSync(at("backend.js"), BACKEND);
  const url = String(await succeed(process.execPath, ["backend.js", `${origin}/files`]));
  expect(summary(Buffer.from(await (await fetch(url)).arrayBuffer()))).toBe(summary(DATA));
  expect(await (await fetch(`${origin}/other`)).text()).toBe("mine");
});

test("its types accept right use, and refuse wrong use", async () => {
  writeFileSync(at("worker.ts"), MOUNTED);
  writeFileSync(
    at("backend.ts"),
    `${BACKEND}\n// @ts-expect-error\ncreateUploadToken(key, {});\n// @ts-expect-error\nupload(new Blob(), {});`,
  );
  for (const [file, types] of [
    ["worker.ts", "@cloudflare/workers-types"],
    ["backend.ts", "@types/node"],
  ]) {
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      module: "nodenext",
      lib: ["es2024"],
      types: [resolve("node_modules", types)],
    };
    writeFileSync(at("tsconfig.json"), JSON.stringify({ compilerOptions, files: [file] }));
    await succeed(resolve("node_modules/.bin/tsc"), []);
  }
});
