// Servers on loopback, for tests and benchmarks that run in Node.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { buildSync } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { pathOf, signed, VARS } from "./keys.ts";

const COMPATIBILITY_DATE = /compatibility_date = "(.*)"/.exec(
  readFileSync("wrangler.toml", "utf8"),
)[1];

export function bundle(entry, options) {
  const base = {
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd"],
    external: ["node:*", "cloudflare:*"],
  };
  return buildSync({ ...base, entryPoints: [entry], ...options }).outputFiles[0].text;
}

/** `send` for the clients in clients.ts, and a way to read files back. */
export function talkTo(origin) {
  const send = ({ method = "GET", path, headers, body }) =>
    fetch(new URL(path, origin), { method, headers, body, duplex: "half" });
  const get = (key) => send(signed({ method: "GET", path: pathOf(key) }));
  async function download(key) {
    const response = await get(key);
    const bytes = Buffer.from(await response.arrayBuffer());
    return response.ok ? bytes : null;
  }
  return { origin, send, get, download };
}

/** The gateway in Miniflare, by default behind the strict buckets. */
export async function startGateway({
  entry = "test/support/worker.ts",
  vars = {},
  persist,
  inspectorPort,
} = {}) {
  const output = [];
  const miniflare = new Miniflare({
    ...convertV4MiniflareOptions({
      modules: true,
      script: bundle(entry),
      compatibilityDate: COMPATIBILITY_DATE,
      host: "127.0.0.1",
      port: 0,
      inspectorPort,
      cf: false,
      bindings: { ...VARS, ...vars },
      r2Buckets: ["FILES", "STAGING"],
      durableObjects: {
        UPLOADS: { className: "UploadSession", useSQLite: true },
        PUBLISHERS: { className: "Publisher", useSQLite: true },
      },
      resourcePersistencePath: persist,
    }),
    handleStructuredLogs: ({ message }) => output.push(message),
  });
  const { origin } = await miniflare.ready;
  return {
    ...talkTo(origin),
    miniflare,
    output,
    world: async () => (await fetch(`${origin}/_world`)).json(),
    staged: async () =>
      (await (await miniflare.getR2Bucket("STAGING")).list()).objects.map(({ key }) => key),
    stop: () => miniflare.dispose(),
  };
}

/** `wrangler dev` in a process group of its own, so that it can be killed outright. */
export async function startWrangler({ port, cwd = ".", args = [] }) {
  const wrangler = resolve("node_modules/wrangler/bin/wrangler.js");
  const flags = ["dev", "--ip", "127.0.0.1", "--port", `${port}`, "--inspector-port", "0", ...args];
  const child = spawn(process.execPath, [wrangler, ...flags], {
    cwd,
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const exited = once(child, "exit");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (text) => {
      output += text;
    });
  }
  async function kill() {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
    await exited;
  }
  for (let tries = 0; !output.includes("Ready on"); tries++) {
    if (tries === 600 || child.exitCode !== null) {
      await kill();
      throw new Error(`wrangler did not start:\n${output}`);
    }
    await sleep(100);
  }
  return { ...talkTo(`http://127.0.0.1:${port}`), kill, output: () => output };
}

export async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

export async function freePort() {
  const server = net.createServer();
  const port = await listen(server);
  await once(server.close(), "close");
  return port;
}

/**
 * A TCP proxy to `origin`. `link.gate(bytesSoFar, connectionNumber)` is asked before each piece
 * goes up, and may answer "cut", "stall", or a promise to wait for.
 */
export async function startLink(origin) {
  const sockets = new Set();
  let connections = 0;
  const link = { gate: () => {}, sent: 0 };
  const server = net.createServer(async (client) => {
    const number = ++connections;
    const upstream = net.connect(new URL(origin).port, "127.0.0.1");
    for (const socket of [client, upstream]) {
      sockets.add(socket.on("error", () => client.destroy()));
    }
    upstream.pipe(client);
    let count = 0;
    try {
      for await (const piece of client) {
        const verdict = await link.gate(count, number);
        if (verdict === "cut") break;
        if (verdict === "stall") continue;
        count += piece.length;
        link.sent += piece.length;
        await new Promise((done) => upstream.write(piece, done));
      }
    } catch {
      // The client hung up.
    }
    if ((await link.gate(count, number)) !== "stall") upstream.end();
  });
  link.origin = `http://127.0.0.1:${await listen(server)}`;
  link.drop = () => {
    for (const socket of sockets) socket.destroy();
  };
  link.stop = () => {
    server.close();
    link.drop();
  };
  return link;
}

export function temporaryFolder() {
  const path = mkdtempSync(join(tmpdir(), "chunkgate-"));
  return {
    path,
    at: (...names) => join(path, ...names),
    remove: () => rmSync(path, { recursive: true, force: true }),
  };
}

/** Runs a program to its end, without blocking the servers in this process. */
export function run(command, args, options) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...options?.env } });
  const [stdout, stderr] = [[], []];
  child.stdout.on("data", (piece) => stdout.push(piece));
  child.stderr.on("data", (piece) => stderr.push(piece));
  const done = once(child, "close").then(([code]) => ({
    code,
    stdout: Buffer.concat(stdout),
    stderr: Buffer.concat(stderr).toString(),
  }));
  return Object.assign(done, { child });
}

/** A program on the PATH. Without it, its tests are skipped with a word on why, but never in CI. */
export function findProgram(names, advice) {
  const folders = process.env.PATH.split(delimiter);
  const found = names
    .flatMap((name) => folders.map((folder) => resolve(folder, name)))
    .find(existsSync);
  if (!found && process.env.CI) throw new Error(`${names[0]} is missing. ${advice}`);
  if (!found) process.stderr.write(`\nSkipping the tests that need ${names.at(-1)}. ${advice}\n\n`);
  return found;
}
