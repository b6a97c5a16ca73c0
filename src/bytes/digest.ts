import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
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

/** One face for the runtime's two native hash APIs, neither of which has every algorithm. */
function createHasher(algorithm: Algorithm): Hasher {
  if (!algorithm.startsWith("crc")) {
    const hash = createHash(algorithm);
    return { update: (piece) => hash.update(piece), digest: async () => hash.digest() };
  }
  const stream = new crypto.DigestStream(algorithm);
  const writer = stream.getWriter();
  return {
    update: (piece): void => void writer.write(piece),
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
