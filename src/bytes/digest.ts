import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import zlib from "node:zlib";
import { type Bytes, tap } from "./stream.ts";

export type Algorithm = "md5" | "sha1" | "sha224" | "sha256" | "crc32" | "crc32c" | "crc64nvme";

interface Hasher {
  update(piece: Uint8Array): void;
  /** CRCs are big-endian. */
  digest(): Promise<Uint8Array>;
}

/** Hashes bytes as they pass. `onDigest` runs before they end, and can fail them by throwing. */
export async function* digesting(
  source: Bytes,
  algorithm: Algorithm,
  onDigest: (digest: Buffer) => void,
): Bytes {
  const hasher = createHasher(algorithm);
  yield* tap(source, hasher.update);
  onDigest(Buffer.from(await hasher.digest()));
}

/** Reads a source to its end, for its digest alone. */
export async function digestOf(source: Bytes, algorithm: Algorithm): Promise<Buffer> {
  const hasher = createHasher(algorithm);
  for await (const piece of source) hasher.update(piece);
  return Buffer.from(await hasher.digest());
}

/** One face for the runtime's three native hash APIs, none of which has every algorithm. */
function createHasher(algorithm: Algorithm): Hasher {
  if (algorithm === "crc32") return crc32Hasher();
  if (algorithm.startsWith("crc")) return streamHasher(algorithm);
  const hash = createHash(algorithm);
  return {
    update: (piece): unknown => hash.update(piece),
    digest: async (): Promise<Uint8Array> => hash.digest(),
  };
}

function crc32Hasher(): Hasher {
  const sum = Buffer.alloc(4);
  return {
    update: (piece): unknown => sum.writeUInt32BE(zlib.crc32(piece, sum.readUInt32BE())),
    digest: async (): Promise<Uint8Array> => sum,
  };
}

function streamHasher(algorithm: Algorithm): Hasher {
  const stream = new crypto.DigestStream(algorithm);
  const writer = stream.getWriter();
  return {
    update: (piece): unknown => writer.write(piece),
    digest: async (): Promise<Uint8Array> => {
      await writer.close();
      return new Uint8Array(await stream.digest);
    },
  };
}

/** A short, stable name for a JSON value. Different values get different names. */
export function fingerprint(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 40);
}
