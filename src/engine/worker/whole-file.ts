// A file that comes whole in one request.

import { v4 as uuid } from "uuid";
import { Lookahead } from "../../bytes/lookahead.ts";
import { atMost, type Bytes, exactly, PIECE_BYTES } from "../../bytes/stream.ts";
import { logEvent } from "../../common/log.ts";
import { DAY_MS, MiB } from "../../common/units.ts";
import { locate } from "../../storage/buckets.ts";
import { newStamp, writeOptions } from "../../storage/metadata.ts";
import { StreamingWrite } from "../../storage/streaming-write.ts";
import { MAX_WRITE_BYTES, tooLarge } from "../rules/limits.ts";
import { publish } from "../shared/publish.ts";
import type { Destination, StoredFile } from "../types.ts";
import { type Context, Upload } from "./upload.ts";

/** A file of unknown length is held in memory up to this size, in the hope that it ends. */
const MAX_HELD_BYTES = 4 * MiB;

export interface WholeFile {
  protocol: string;
  owner: string;
  bucket: string;
  bytes: Bytes;
  length: number | undefined;
  maxBytes: number;
  /** If `length` is not known, this is called only after the bytes have ended. */
  destination(): Destination;
  /** The ETag to report if the file has to be stored in parts. Called after the bytes. */
  etag?(): string;
}

/** Stores a file, or nothing at all if its bytes fail at any point. */
export async function storeWholeFile(context: Context, file: WholeFile): Promise<StoredFile> {
  const { length, maxBytes } = file;
  if ((length ?? 0) > maxBytes) throw tooLarge(maxBytes);
  const bounded =
    length === undefined
      ? atMost(file.bytes, maxBytes, () => tooLarge(maxBytes))
      : exactly(file.bytes, length);
  const body = new Lookahead(bounded);
  await body.fillPast(length === undefined ? MAX_HELD_BYTES : PIECE_BYTES);
  if (body.failure) throw body.failure;
  const known = body.ended ? body.buffered : length;
  if (known !== undefined && known <= MAX_WRITE_BYTES) return putOnce(context, file, body, known);
  return stageFirst(context, file, body.rest());
}

/** Holds back the last byte until the source has ended well and the key's lock is held. */
async function putOnce(
  context: Context,
  file: WholeFile,
  body: Lookahead,
  length: number,
): Promise<StoredFile> {
  const { env, requestId, startedAt } = context;
  const destination = { lineage: uuid(), ...file.destination() };
  const { bucket, key } = destination;
  const { r2, path } = locate(env, destination);
  const stamp = newStamp(destination.lineage);
  const put = (value: ReadableStream | Uint8Array): Promise<R2Object> =>
    r2.put(path, value, writeOptions(destination, { stamp }));
  const sink = body.ended ? undefined : new StreamingWrite(length, put);
  try {
    if (sink) for await (const piece of body.next(length - 1)) await sink.write(piece);
    await body.fillPast(length);
    if (body.failure) throw body.failure;
    const rest = body.take(length);
    const write = async (): Promise<R2Object> => {
      if (!sink) return put(rest);
      await sink.write(rest);
      return sink.close();
    };
    const newFile = { destination, size: length, startedAt, isDraft: false };
    const { etag } = await publish(context, { ...newFile, writer: stamp, stamp, write });
    logEvent("finished", {
      requestId,
      protocol: file.protocol,
      owner: file.owner,
      bucket,
      key,
      size: length,
    });
    return { bucket, key, size: length, etag };
  } catch (error) {
    await sink?.abort();
    throw error;
  }
}

/** R2 needs a length up front, so a long file without one becomes an upload of one chunk. */
async function stageFirst(context: Context, file: WholeFile, bytes: Bytes): Promise<StoredFile> {
  const { protocol, owner, bucket, length } = file;
  const upload = new Upload(context, ["whole-file", uuid()]);
  const create = { protocol, owner, bucket, packing: "by-size" as const, lifetimeMs: DAY_MS };
  try {
    await upload.write({ create, block: 0, placement: { rule: "replace" }, length, bytes });
    const order = { destination: file.destination(), etag: file.etag?.() };
    return await upload.finish({ request: "whole", order });
  } catch (error) {
    await upload.cancel().catch(() => {});
    throw error;
  }
}
