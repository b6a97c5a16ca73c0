// What `npm start` leaves in its folder, so that the command needs no flags there.

import { existsSync, readFileSync } from "node:fs";
import { parseEnv } from "node:util";
import type { Credentials } from "../auth/access.ts";
import { parseJson } from "../bytes/encoding.ts";
import { listSetting } from "../config/settings.ts";

export const ENDPOINT_FILE = ".wrangler/chunkgate-endpoint";

export interface DevSetup {
  endpoint: string;
  bucket: string;
  hasAccessKeys: boolean;
  credentials: Credentials | undefined;
}

export function readDevSetup(): DevSetup {
  const vars = parseEnv(read(".dev.vars"));
  const configured = /^BUCKETS\s*=\s*["'](.*)["']/m.exec(read("wrangler.toml"))?.[1];
  const [bucket = ""] = listSetting(vars.BUCKETS ?? configured, "uploads");
  const { id, secret } = Object(Object(parseJson(vars.ACCESS_KEYS ?? ""))[0]);
  return {
    endpoint: read(ENDPOINT_FILE) || "http://localhost:8787",
    bucket,
    hasAccessKeys: vars.ACCESS_KEYS !== undefined,
    credentials: id && secret ? { id, secret } : undefined,
  };
}

function read(path: string): string {
  return existsSync(path) ? readFileSync(path, "utf8").trim() : "";
}
