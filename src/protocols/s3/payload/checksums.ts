// S3's additional checksums, and how those of the parts make up the whole file's.

import { Buffer } from "node:buffer";
import { digestOf } from "../../../bytes/digest.ts";
import { bytesOf } from "../../../bytes/stream.ts";
import { notImplemented } from "../errors.ts";

export const CHECKSUMS = ["crc32", "crc32c", "crc64nvme", "sha1", "sha256"] as const;
export type Checksum = (typeof CHECKSUMS)[number];

/** Of a part or a file: `md5` in hex, and any others in base64. */
export type Digests = { md5: string } & Partial<Record<Checksum, string>>;

interface PartDigest {
  digest: Buffer;
  size: number;
}

const REFLECTED_POLYNOMIALS: Partial<Record<Checksum, bigint>> = {
  crc32: 0xedb88320n,
  crc32c: 0x82f63b78n,
  crc64nvme: 0x9a6c9329ac4bc9b5n,
};

/** The checksums among `digests`, under the names that `nameOf` gives them. */
export function checksumEntries(
  digests: Digests,
  nameOf: (checksum: Checksum) => string,
): Record<string, string> {
  return Object.fromEntries(
    CHECKSUMS.flatMap((checksum) =>
      digests[checksum] ? [[nameOf(checksum), digests[checksum]]] : [],
    ),
  );
}

export function elementName(checksum: Checksum): string {
  return `Checksum${checksum.toUpperCase()}`;
}

/** Reads `x-amz-checksum-algorithm`. */
export function requestedAlgorithm(options: Map<string, string>): Checksum | undefined {
  const name = options.get("checksum-algorithm");
  if (!name) return undefined;
  const algorithm = findAlgorithm(name.toLowerCase());
  if (!algorithm) throw notImplemented(`the checksum algorithm ${name}`);
  return algorithm;
}

export function findAlgorithm(name: string | undefined): Checksum | undefined {
  return CHECKSUMS.find((algorithm) => algorithm === name);
}

export function isCrc(algorithm: Checksum): boolean {
  return algorithm in REFLECTED_POLYNOMIALS;
}

/** The checksum of the parts' checksums, in base64, and then the number of parts. */
export async function compositeChecksum(algorithm: Checksum, parts: PartDigest[]): Promise<string> {
  const digest = await digestOf(bytesOf(...parts.map((part) => part.digest)), algorithm);
  return `${digest.toString("base64")}-${parts.length}`;
}

/** The checksum of the parts' bytes together, in base64. Only a CRC can be found this way. */
export function fullChecksum(algorithm: Checksum, parts: PartDigest[]): string | undefined {
  const polynomial = REFLECTED_POLYNOMIALS[algorithm];
  return polynomial === undefined ? undefined : joinCrcs(polynomial, parts).toString("base64");
}

/** crc(a + b) is crc(a) times x to the power of b's length in bits, plus crc(b), over GF(2). */
function joinCrcs(polynomial: bigint, parts: PartDigest[]): Buffer {
  const width = polynomial >> 32n ? 64 : 32;
  const one = 1n << BigInt(width - 1);
  const times = (a: bigint, b: bigint): bigint => {
    let product = 0n;
    for (let bit = one, term = b; bit > 0n; bit >>= 1n) {
      if (a & bit) product ^= term;
      term = term & 1n ? (term >> 1n) ^ polynomial : term >> 1n;
    }
    return product;
  };
  const shifts = new Map([
    [0, one],
    [1, one >> 8n],
  ]);
  const shiftFor = (size: number): bigint => {
    const half = Math.floor(size / 2);
    const shift = shifts.get(size) ?? times(shiftFor(half), shiftFor(size - half));
    shifts.set(size, shift);
    return shift;
  };
  const crc = parts.reduce(
    (sum, { digest, size }) => times(sum, shiftFor(size)) ^ BigInt(`0x${digest.toString("hex")}`),
    0n,
  );
  return Buffer.from(crc.toString(16).padStart(width / 4, "0"), "hex");
}
