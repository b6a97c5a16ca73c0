import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** A seeded generator of 32-bit words (xorshift), with a few ways to draw from it. */
export function randomSource(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) ^ 0x5bd1e995 || 1;
  const word = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return state >>> 0;
  };
  for (let round = 0; round < 8; round++) word();
  const between = (low, high) => low + (word() % (high - low + 1));
  return {
    word,
    between,
    chance: (probability) => word() / 2 ** 32 < probability,
    pick: (items) => items[between(0, items.length - 1)],
  };
}

export function randomBytes(length, seed = 1) {
  const { word } = randomSource(seed);
  const words = new Uint32Array(Math.ceil(length / 4));
  for (let index = 0; index < words.length; index++) words[index] = word();
  return Buffer.from(words.buffer, 0, length);
}

export const hash = (algorithm, data, encoding = "hex") =>
  createHash(algorithm).update(data).digest(encoding);

export const crc32Of = (data) =>
  Buffer.from(crc32(data).toString(16).padStart(8, "0"), "hex").toString("base64");

/** Stands for bytes in an assertion, which would otherwise print megabytes. */
export const summary = (data) =>
  data === null ? null : `${Buffer.byteLength(data)} bytes, sha1 ${hash("sha1", data)}`;

export function wcsHash(data, leafSize = 4 * MiB) {
  const leaves = [];
  for (let at = 0; at === 0 || at < data.length; at += leafSize) {
    leaves.push(
      createHash("sha1")
        .update(data.subarray(at, at + leafSize))
        .digest(),
    );
  }
  const root =
    leaves.length > 1 ? createHash("sha1").update(Buffer.concat(leaves)).digest() : leaves[0];
  return Buffer.concat([Buffer.of(leaves.length > 1 ? 0x96 : 0x16), root]).toString("base64url");
}

export function multipartEtag(parts) {
  const md5s = Buffer.from(parts.map((part) => hash("md5", part)).join(""), "hex");
  return `"${hash("md5", md5s)}-${parts.length}"`;
}

export function split(data, size) {
  const count = Math.ceil(data.length / size) || 1;
  return Array.from({ length: count }, (_, index) =>
    (data.subarray ?? data.slice).call(data, index * size, (index + 1) * size),
  );
}

export async function* streamOf(...pieces) {
  for (const piece of pieces) if (piece.length > 0) yield Buffer.from(piece);
}

export async function gather(bytes) {
  const pieces = [];
  for await (const piece of bytes) pieces.push(piece);
  return Buffer.concat(pieces);
}

export const blobRef = (data, algorithm = "sha224") => `${algorithm}-${hash(algorithm, data)}`;

/** A multipart body. A part is `{ name, data }`, with `filename` and `type` if it has them. */
export function formBody(parts, boundary = "boundary") {
  const pieces = parts.flatMap(({ name, data, filename, type }) => [
    `--${boundary}\r\nContent-Disposition: form-data; name="${name}"`,
    filename ? `; filename="${filename}"\r\n` : "\r\n",
    type ? `Content-Type: ${type}\r\n\r\n` : "\r\n",
    data,
    "\r\n",
  ]);
  return Buffer.concat([...pieces, `--${boundary}--\r\n`].map((piece) => Buffer.from(piece)));
}

export const blobPart = (data, name = blobRef(data)) => ({
  name,
  data,
  filename: "blob",
  type: "application/octet-stream",
});

export const FORM_TYPE = "multipart/form-data; boundary=boundary";
