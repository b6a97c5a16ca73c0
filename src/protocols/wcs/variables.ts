// The `$(name)` variables of a token's templates.

import type { Variables } from "../../auth/templates.ts";
import { encodePath } from "../../bytes/url.ts";
import type { Destination } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";
import type { FileName } from "../../storage/buckets.ts";
import type { Metadata } from "../../storage/metadata.ts";

export interface FinishedFile {
  destination: Destination;
  hash: string;
  size: number;
  startedAt: number;
  /** The request's own fields: `x:` variables, and `fname`. */
  fields: Map<string, string>;
}

export function variablesOf(
  { request, root }: Call,
  file: Omit<FinishedFile, "destination"> & { destination: FileName & Metadata },
): Variables {
  const { bucket, key, http } = file.destination;
  return new Map([
    ...[...file.fields].filter(([name]) => name.startsWith("x:")),
    ["bucket", bucket],
    ["key", key],
    ["fname", file.fields.get("fname") ?? key.slice(key.lastIndexOf("/") + 1)],
    ["hash", file.hash],
    ["fsize", String(file.size)],
    ["mimeType", http.contentType ?? ""],
    ["url", `${root}/${bucket}/${encodePath(key)}`],
    ["ip", request.headers.get("CF-Connecting-IP") ?? ""],
    ["costTime", String(Date.now() - file.startedAt)],
  ]);
}
