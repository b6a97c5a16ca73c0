// The file that a copy reads.

import { requireAccess } from "../../../auth/access.ts";
import { fromPercentEncoding } from "../../../bytes/encoding.ts";
import { type Bytes, readStored } from "../../../bytes/stream.ts";
import { checkKey, type FileName, headFile, locate } from "../../../storage/buckets.ts";
import { etagOf } from "../../../storage/metadata.ts";
import { withRetries } from "../../../storage/retry.ts";
import { notImplemented, s3Error } from "../errors.ts";
import { type Payload, withMd5 } from "../payload/payload.ts";
import type { SignedCall } from "../request.ts";

export async function readSource(call: SignedCall, source: string): Promise<Payload> {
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
