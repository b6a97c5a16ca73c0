// Makes the secrets and the local database if they are missing, and runs `wrangler dev`.

import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";

process.chdir(fileURLToPath(new URL(".", import.meta.url)));

if (!existsSync(".dev.vars")) {
  const newSecret = () => randomBytes(20).toString("hex");
  const keys = JSON.stringify([{ id: "app", secret: newSecret(), buckets: { uploads: "write" } }]);
  writeFileSync(".dev.vars", `ACCESS_KEYS='${keys}'\nCOOKIE_SECRET=${newSecret()}\n`, {
    mode: 0o600,
  });
}

const wrangler = fileURLToPath(
  new URL("bin/wrangler.js", import.meta.resolve("wrangler/package.json")),
);
const options = { "persist-to": { type: "string", default: ".wrangler/state" } };
const state = parseArgs({ options, strict: false }).values["persist-to"];

// With no terminal to read from, wrangler does not ask before it migrates.
const migrate = ["d1", "migrations", "apply", "DB", "--local", "--persist-to", state];
execFileSync(process.execPath, [wrangler, ...migrate], { stdio: ["ignore", "inherit", "inherit"] });

const dev = spawn(process.execPath, [wrangler, "dev", ...process.argv.slice(2)], {
  stdio: "inherit",
});
dev.on("exit", (code) => process.exit(code ?? 1));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => dev.kill(signal));
