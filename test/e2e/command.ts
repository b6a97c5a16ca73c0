import { resolve } from "node:path";
import { KEY } from "../support/keys.ts";
import { run } from "../support/server.ts";

/** Gives a function that runs the built command in the gateway's scratch folder. */
export function commandFor(gateway) {
  const { at } = gateway.folder;
  return (args, env, cwd = at()) =>
    run(process.execPath, [resolve("dist/cli/main.js"), ...args], {
      cwd,
      env: {
        CHUNKGATE_ENDPOINT: gateway.origin,
        CHUNKGATE_KEY_ID: KEY.id,
        CHUNKGATE_SECRET: KEY.secret,
        XDG_STATE_HOME: at("state"),
        ...env,
      },
    });
}

/** What a run printed with `--json`. */
export function jsonLines({ stdout }) {
  const lines = String(stdout).split("\n").filter(Boolean);
  return lines.map((line) => JSON.parse(line));
}
