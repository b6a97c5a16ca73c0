// Installs the dependencies unless they already match the lockfile. It runs before anything is
// installed, so it uses only what any Node has.

import { execSync } from "node:child_process";
import { readFileSync } from "node:fs";

function packagesIn(lockfile) {
  try {
    return JSON.parse(readFileSync(lockfile, "utf8")).packages;
  } catch {
    return {};
  }
}

const installed = packagesIn("node_modules/.package-lock.json");
const isCurrent = Object.entries(packagesIn("package-lock.json")).every(
  ([path, { version, optional }]) =>
    path === "" || optional || installed[path]?.version === version,
);
if (!isCurrent) {
  console.log("Installing dependencies…");
  // The project brings the Node that its tools need, so warnings about this one are noise.
  execSync("npm ci --include=dev --loglevel=error", { stdio: "inherit" });
}
