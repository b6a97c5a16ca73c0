import { Buffer } from "node:buffer";

export function toHex(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("hex");
}

export function toBase64(data: Uint8Array | string): string {
  return Buffer.from(data).toString("base64");
}

/** URL-safe base64, padded. */
export function toBase64Url(data: Uint8Array | string): string {
  return toBase64(data).replaceAll("+", "-").replaceAll("/", "_");
}

/** Decodes either base64 alphabet, padded or not. */
export function fromBase64(text: string): Buffer | undefined {
  const digits = /^([\w+/-]*)={0,2}$/.exec(text.trim())?.[1];
  if (digits === undefined || digits.length % 4 === 1) return undefined;
  return Buffer.from(digits, "base64");
}

/** Decodes strict UTF-8 and drops a byte-order mark. */
export function fromUtf8(bytes: Uint8Array): string | undefined {
  return decode(bytes, "utf-8");
}

/** Decodes UTF-8 or, behind its byte-order mark, the UTF-16 that Windows tools write. */
export function fromDocument(bytes: Uint8Array): string | undefined {
  const mark = toHex(bytes.subarray(0, 2));
  return decode(bytes, { fffe: "utf-16le", feff: "utf-16be" }[mark] ?? "utf-8");
}

function decode(bytes: Uint8Array, encoding: string): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    return undefined;
  }
}

export function textFromBase64(text: string): string | undefined {
  const bytes = fromBase64(text);
  return bytes && fromUtf8(bytes);
}

export function fromPercentEncoding(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** Gives `undefined` for what is not JSON, since the parser's own errors quote their input. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.trim());
  } catch {
    return undefined;
  }
}

export function utf8Length(text: string): number {
  return Buffer.byteLength(text);
}
