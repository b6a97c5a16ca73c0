// What a tus client says of its file.

import { fromUtf8 } from "../../bytes/encoding.ts";
import { GatewayError } from "../../common/errors.ts";
import type { ClientFile } from "../../engine/index.ts";
import { parseMetadata } from "./headers.ts";

type Metadata = Map<string, Uint8Array>;

/** Reads an `Upload-Metadata` header. */
export function clientFileOf(header: string | undefined, size: number | undefined): ClientFile {
  const metadata = parseMetadata(header);
  const name = textOf(metadata, "filename");
  // Binary values are of no use as fields.
  const texts = [...metadata].map(([field, value]) => [field, fromUtf8(value)]);
  return {
    key: textOf(metadata, "key") || name,
    name,
    contentType: textOf(metadata, "filetype").trim(),
    size,
    fields: Object.fromEntries(texts.filter(([, text]) => text !== undefined)),
  };
}

function textOf(metadata: Metadata, name: string): string {
  const text = fromUtf8(metadata.get(name) ?? new Uint8Array());
  if (text === undefined)
    throw new GatewayError("malformed", `The metadata's ${name} is not UTF-8.`);
  return text;
}
