import { createRequire } from "node:module";
import { printLine } from "../output.ts";

export function version(): void {
  const manifest: { version: string } = createRequire(import.meta.url)("../../../package.json");
  printLine(manifest.version);
}
