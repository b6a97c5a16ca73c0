// UploadPart, UploadPartCopy and ListParts. Part n is block n - 1, tagged with its digests.

import { requireAccess } from "../../../auth/access.ts";
import { fromPercentEncoding } from "../../../bytes/encoding.ts";
import { type Bytes, readStored } from "../../../bytes/stream.ts";
import type { Block } from "../../../engine/index.ts";
import { MAX_CHUNK_BYTES, MAX_PARTS } from "../../../engine/index.ts";
import { bodyLength } from "../../../http/body.ts";
import { countHeader, parseCount, requireCount } from "../../../http/numbers.ts";
import type { Call } from "../../../http/protocol.ts";
import { checkKey, type FileName, headFile, locate } from "../../../storage/buckets.ts";
import { etagOf } from "../../../storage/metadata.ts";
import { withRetries } from "../../../storage/retry.ts";
import { ownerOf } from "../buckets.ts";
import { notImplemented, s3Error } from "../errors.ts";
import { encoderOf, pageSize } from "../listing.ts";
import { storedReply } from "../objects/objects.ts";
import { checksumEntries, type Digests, elementName } from "../payload/checksums.ts";
import { type Payload, readPayload, withMd5 } from "../payload/payload.ts";
import type { SignedCall } from "../request.ts";
import { element, xmlReply } from "../xml.ts";
import { uploadOf } from "./uploads.ts";

export function digestsOf({ tag }: Block): Digests {
  return JSON.parse(tag);
}

export function checkPartLimits(call: Call): void {
  partNumberOf(call);
  const length =
    countHeader(call.request, "x-amz-decoded-content-length") ?? bodyLength(call.request) ?? 0;
  if (length > MAX_CHUNK_BYTES) {
    throw s3Error("EntityTooLarge", `A part is limited to ${MAX_CHUNK_BYTES} bytes.`);
  }
}

export async function uploadPart(call: SignedCall): Promise<Response> {
  const source = call.options.get("copy-source");
  const { bytes, length, digests } =
    source === undefined ? readPayload(call) : await readSource(call, source);
  await uploadOf(call).write({
    block: partNumberOf(call) - 1,
    placement: { rule: "replace" },
    bytes,
    length,
    digest: () => JSON.stringify(digests),
  });
  if (source === undefined) return storedReply(call, digests);
  return xmlReply(
    element("CopyPartResult", { LastModified: new Date().toISOString(), ETag: `"${digests.md5}"` }),
  );
}

export async function listParts(call: SignedCall): Promise<Response> {
  const query = call.url.searchParams;
  const { encode, EncodingType } = encoderOf(call);
  const marker = requireCount(query.get("part-number-marker") || "0", "part-number-marker");
  const limit = pageSize(call, "max-parts");
  const blocks = await uploadOf(call).blocks(marker, limit + 1);
  const parts = blocks.slice(0, limit).map((block) => ({
    PartNumber: block.number + 1,
    LastModified: new Date(block.modifiedAt).toISOString(),
    ETag: `"${digestsOf(block).md5}"`,
    Size: block.size,
    ...checksumEntries(digestsOf(block), elementName),
  }));
  return xmlReply(
    element("ListPartsResult", {
      Bucket: call.bucket,
      Key: encode(call.key),
      UploadId: query.get("uploadId") ?? "",
      EncodingType,
      Initiator: ownerOf(call),
      Owner: ownerOf(call),
      StorageClass: "STANDARD",
      PartNumberMarker: marker,
      NextPartNumberMarker: parts.at(-1)?.PartNumber ?? marker,
      MaxParts: limit,
      IsTruncated: blocks.length > limit,
      Part: parts,
    }),
  );
}

function partNumberOf({ url }: Call): number {
  const number = parseCount(url.searchParams.get("partNumber")) ?? 0;
  if (number < 1 || number > MAX_PARTS) {
    throw s3Error("InvalidArgument", `partNumber must be from 1 to ${MAX_PARTS}.`);
  }
  return number;
}

async function readSource(call: SignedCall, source: string): Promise<Payload> {
  const name = sourceName(call, source);
  const { r2, path } = locate(call.env, name);
  const seen = await headFile(call.env, name);
  if (!seen) throw s3Error("NoSuchKey", `There is no file named "${name.key}" to copy.`);
  const wanted = call.options.get("copy-source-if-match")?.replaceAll('"', "") ?? etagOf(seen);
  if (wanted !== etagOf(seen)) throw s3Error("PreconditionFailed", "The source has another ETag.");
  const range = sourceRange(call.options.get("copy-source-range"), seen.size);

  // Opened only once the part is admitted.
  async function* bytes(): Bytes {
    if (range.length === 0) return;
    const object = await withRetries(() => r2.get(path, { range }));
    if (!object || object.version !== seen?.version) {
      throw s3Error("PreconditionFailed", "The source changed during the copy.");
    }
    yield* readStored(object.body, range.length);
  }
  return withMd5({ bytes: bytes(), length: range.length }, null);
}

function sourceName(call: SignedCall, source: string): FileName {
  if (source.includes("?versionId=")) throw notImplemented("versions");
  // The OBS SDK encodes the whole source, with the slash after the bucket.
  const [bucket = "", ...key] = (fromPercentEncoding(source) ?? "").replace(/^\//, "").split("/");
  const name = { bucket, key: key.join("/") };
  if (!name.key) {
    throw s3Error("InvalidArgument", "The copy source must be a percent-encoded bucket/key.");
  }
  requireAccess(call.settings, call.accessKey, bucket, "read");
  checkKey(call.env, name);
  return name;
}

function sourceRange(header: string | undefined, size: number): { offset: number; length: number } {
  if (header === undefined) return { offset: 0, length: size };
  const [, first, last] = (/^bytes=(\d+)-(\d+)$/i.exec(header.replace(/\s/g, "")) ?? []).map(
    Number,
  );
  if (first === undefined || last === undefined || first > last || last >= size) {
    throw s3Error(
      "InvalidArgument",
      `The copy range must be bytes=first-last, within the source's ${size} bytes.`,
    );
  }
  return { offset: first, length: last - first + 1 };
}
