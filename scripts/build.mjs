// Inlines the upload page into src/page/built.ts, then compiles src/ to dist/.

import { execSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

function bundle(name) {
  const options = { bundle: true, minify: true, write: false, format: "esm", target: "es2022" };
  return buildSync({ ...options, entryPoints: [`src/page/browser/${name}`] }).outputFiles[0].text;
}

const hashOf = (text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
const [script, style] = [bundle("main.ts"), bundle("style.css")];
const html = readFileSync("src/page/browser/index.html", "utf8")
  .replace("<!-- style -->", () => `<style>${style}</style>`)
  .replace("<!-- script -->", () => `<script type="module">${script}</script>`);
const constants = { HTML: html, SCRIPT_HASH: hashOf(script), STYLE_HASH: hashOf(style) };
const lines = Object.entries(constants).map(
  ([name, value]) => `export const ${name}: string = ${JSON.stringify(value)};\n`,
);
writeFileSync("src/page/built.ts", `// Made by scripts/build.mjs.\n${lines.join("")}`);

rmSync("dist", { recursive: true, force: true });
execSync("tsc", { stdio: "inherit" });
chmodSync("dist/cli/main.js", 0o755);
