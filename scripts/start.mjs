// `npm start`: makes an access key the first time, runs `wrangler dev`, and says what to try.

import { fork } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { ENDPOINT_FILE, readDevSetup } from "../dist/cli/dev-setup.js";
import { createUploadToken } from "../dist/library.js";

if (!readDevSetup().hasAccessKeys) {
  const key = { id: "dev", secret: randomBytes(20).toString("hex"), buckets: { "*": "write" } };
  appendFileSync(".dev.vars", `\nACCESS_KEYS='${JSON.stringify([key])}'\n`, { mode: 0o600 });
  console.log("Made an access key in .dev.vars.");
}

const flags = process.argv.slice(2);
const wrangler = fork("node_modules/wrangler/bin/wrangler.js", ["dev", ...flags]);
wrangler.on("exit", (code) => process.exit(code ?? 1));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => wrangler.kill(signal));

wrangler.on("message", (message) => {
  const { event, ip, port } = typeof message === "string" ? JSON.parse(message) : message;
  if (event !== "DEV_SERVER_READY") return;
  const scheme = /--local-protocol[ =]https/.test(flags.join(" ")) ? "https" : "http";
  const host = ["0.0.0.0", "*", "::"].includes(ip)
    ? "localhost"
    : ip.replace(/^(?!\[).*:.*/, "[$&]");
  const endpoint = `${scheme}://${host}:${port}`;
  mkdirSync(".wrangler", { recursive: true });
  writeFileSync(ENDPOINT_FILE, endpoint);

  const { credentials, bucket } = readDevSetup();
  if (!credentials) return console.log("ACCESS_KEYS in .dev.vars is malformed. Mend or delete it.");
  const token = createUploadToken(credentials, { bucket, expiresInSeconds: 24 * 3600 });
  console.log(`
chunkgate is running. Upload from a browser (the link works for a day):

  ${endpoint}/#token=${token}

or from another terminal in this folder:

  npx chunkgate put FILE
  npx chunkgate get KEY -o COPY
`);
});
