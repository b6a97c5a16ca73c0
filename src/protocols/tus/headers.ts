import { digesting } from "../../bytes/digest.ts";
import { fromBase64 } from "../../bytes/encoding.ts";
import type { Bytes } from "../../bytes/stream.ts";
import { GatewayError } from "../../common/errors.ts";
import { KiB } from "../../common/units.ts";
import { resultHeaders, type Status } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";

export const VERSION = "1.0.0";
export const CHECKSUM_ALGORITHMS = ["sha1", "sha256", "md5", "crc32"] as const;
const MAX_METADATA_LENGTH = 16 * KiB;

export type ReplyHeaders = Record<string, string | number | undefined>;

export function reply(status: number, values: ReplyHeaders, body?: string): Response {
  const headers = new Headers({ "Tus-Resumable": VERSION, "Cache-Control": "no-store" });
  for (const [name, value] of Object.entries(values)) {
    if (value !== undefined) headers.set(name, String(value));
  }
  return new Response(body, { status, headers });
}

export async function progressHeaders(call: Call, status: Status): Promise<ReplyHeaders> {
  const { size, expiresAt, receipt, destination } = status;
  return {
    "Upload-Offset": size,
    "Upload-Expires": new Date(expiresAt).toUTCString(),
    // A partial upload's receipt is of another upload's file.
    ...(receipt && destination && (await resultHeaders(call, receipt))),
  };
}

export function carriesChunk({ headers }: Request): boolean {
  return /^application\/offset\+octet-stream\s*(;|$)/i.test(headers.get("Content-Type") ?? "");
}

export function wrongContentType(): GatewayError {
  return new GatewayError(
    "unsupported-type",
    "Content-Type must be application/offset+octet-stream.",
  );
}

export function parseMetadata(header: string | undefined = ""): Map<string, Uint8Array> {
  if (header.length > MAX_METADATA_LENGTH) {
    throw new GatewayError(
      "metadata-too-large",
      `Upload-Metadata is limited to ${MAX_METADATA_LENGTH} characters.`,
    );
  }
  const metadata = new Map<string, Uint8Array>();
  for (const pair of header.split(",").filter((text) => text.trim() !== "")) {
    const [name = "", encoded = "", ...excess] = pair.trim().split(/\s+/);
    const value = fromBase64(encoded);
    if (!value || excess.length > 0 || metadata.has(name)) {
      throw new GatewayError(
        "malformed",
        `Upload-Metadata must give "${name}" once, with a value in base64.`,
      );
    }
    metadata.set(name, value);
  }
  return metadata;
}

/** Makes `bytes` fail at their end unless they match an `Upload-Checksum` header. */
export function checksummed(bytes: Bytes, header: string): Bytes {
  const [name = "", encoded] = header.split(/\s+/);
  const algorithm = CHECKSUM_ALGORITHMS.find((known) => known === name.toLowerCase());
  const expected = encoded && fromBase64(encoded);
  if (!algorithm || !expected) {
    throw new GatewayError(
      "malformed",
      `Upload-Checksum must be one of ${CHECKSUM_ALGORITHMS.join(", ")}, and a digest in base64.`,
    );
  }
  return digesting(bytes, algorithm, (digest) => {
    if (!digest.equals(expected)) {
      throw new GatewayError("bad-digest", `The chunk does not match its ${algorithm} checksum.`);
    }
  });
}
