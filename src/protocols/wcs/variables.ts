// The `$(name)` variables of a token's templates.

import type { Destination } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";
import { encodePath } from "../../http/url.ts";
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

export type Variables = Map<string, string>;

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

/** One pass, so that a value which looks like a variable stays as it is. */
export function substitute(template: string, lookUp: (name: string) => string): string {
  return template.replace(/\$\(([^()]{1,200})\)/g, (_, name: string) => lookUp(name.trim()));
}

/** Splits the template into pairs first, so that no value can add a pair of its own. */
export function fillPairs(template: string, variables: Variables): [string, string][] {
  return [...new URLSearchParams(template.trim())].map(([name, value]) => [
    name,
    substitute(value, (variable) => variables.get(variable) ?? ""),
  ]);
}
