// Which gateway, bucket and access key a command is for: flags, then the environment, then
// `npm start`.

import type { Credentials } from "../auth/access.ts";
import { type Flags, UsageError } from "./arguments.ts";
import { readDevSetup } from "./dev-setup.ts";

export function targetOf(flags: Flags): { endpoint: string; bucket: string } {
  const dev = readDevSetup();
  const endpoint = (flags.endpoint || process.env.CHUNKGATE_ENDPOINT || dev.endpoint)
    .trim()
    .replace(/\/+$/, "");
  if (!/^https?:\/\//i.test(endpoint) || !URL.canParse(endpoint)) {
    throw new UsageError("The endpoint must be an http:// or https:// URL.");
  }
  return {
    endpoint,
    bucket: (flags.bucket || process.env.CHUNKGATE_BUCKET || dev.bucket).trim().toLowerCase(),
  };
}

export function findCredentials(): Credentials {
  const id = process.env.CHUNKGATE_KEY_ID?.trim();
  const secret = process.env.CHUNKGATE_SECRET?.trim();
  if (id && secret) return { id, secret };
  const { credentials } = readDevSetup();
  if (credentials && !id && !secret) return credentials;
  throw new UsageError(
    "Set CHUNKGATE_KEY_ID and CHUNKGATE_SECRET, or run this where `npm start` runs.",
  );
}
