// What `npm start` leaves in its folder, so that the command needs no flags there or below.

import { readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseEnv } from "node:util";
import type { Credentials } from "../auth/access.ts";
import { fromDocument, parseJson } from "../bytes/encoding.ts";
import { listSetting } from "../config/settings.ts";

export const ENDPOINT_FILE = ".wrangler/chunkgate-endpoint";
const VARS_FILE = ".dev.vars";

export interface DevSetup {
  endpoint: string;
  bucket: string;
  varsPath: string;
  hasAccessKeys: boolean;
  credentials: Credentials | undefined;
}

export function readDevSetup(folder = "."): DevSetup {
  const varsPath = join(folder, VARS_FILE);
  const vars = parseEnv(read(varsPath));
  const configured = /^BUCKETS\s*=\s*["'](.*)["']/m.exec(read(join(folder, "wrangler.toml")))?.[1];
  const [bucket = ""] = listSetting(vars.BUCKETS ?? configured, "uploads");
  const { id, secret } = Object(Object(parseJson(vars.ACCESS_KEYS ?? ""))[0]);
  return {
    endpoint: read(join(folder, ENDPOINT_FILE)) || "http://localhost:8787",
    bucket,
    varsPath,
    hasAccessKeys: vars.ACCESS_KEYS !== undefined,
    credentials: id && secret ? { id, secret } : undefined,
  };
}

/** The nearest folder with a `.dev.vars`, from the current one upwards. Else the current one. */
export function findDevFolder(): string {
  const current = process.cwd();
  for (let folder = current; folder !== dirname(folder); folder = dirname(folder)) {
    const stats = statSync(join(folder, VARS_FILE), { throwIfNoEntry: false });
    if (!stats) continue;
    // Another user's file in a shared folder, such as /tmp, must not decide where uploads go.
    const isOwn = stats.uid === (process.getuid?.() ?? stats.uid);
    return isOwn ? folder : current;
  }
  return current;
}

function read(path: string): string {
  if (!statSync(path, { throwIfNoEntry: false })) return "";
  const bytes = readFileSync(path);
  return (fromDocument(bytes) ?? bytes.toString()).trim();
}
