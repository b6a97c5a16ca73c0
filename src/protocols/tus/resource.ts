// HEAD, PATCH and DELETE of an upload's URL, which is its own credential.

import { findGrant } from "../../auth/upload-token.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import type { Status } from "../../engine/index.ts";
import { Upload } from "../../engine/index.ts";
import { bodyLength, readBody } from "../../http/body.ts";
import { countHeader, requireCount } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { keyOf } from "./destination.ts";
import {
  carriesChunk,
  checksummed,
  parseMetadata,
  progressHeaders,
  reply,
  wrongContentType,
} from "./headers.ts";

/** What is kept from an upload's creation. */
export interface Note {
  bucket: string;
  /** Both as they were sent. */
  metadata: string | undefined;
  concat: string | undefined;
}

/** Starts the id of a final upload, which is made of partial ones. */
export const FINAL_PREFIX = "final-";

export function uploadOf(call: Call, id: string, owner?: string): Upload {
  return new Upload(call, ["tus", id], owner);
}

export function noteOf({ protocolData = "{}" }: Status): Note {
  return JSON.parse(protocolData);
}

export async function describe(call: Call, id: string): Promise<Response> {
  const upload = uploadOf(call, id);
  const status = await upload.resume();
  requireSameTarget(call, status);
  await upload.finishIfComplete(status);
  const { metadata, concat } = noteOf(status);
  return reply(200, {
    ...progressHeaders(status),
    "Upload-Length": status.totalSize,
    "Upload-Defer-Length": status.totalSize === undefined ? 1 : undefined,
    "Upload-Metadata": metadata,
    "Upload-Concat": concat,
  });
}

/**
 * Clients remember an upload's URL by the file alone. If one comes back with a token for another
 * key, resuming would report success and leave that key empty, so it is made to start afresh.
 */
function requireSameTarget({ request, settings }: Call, status: Status): void {
  const grant = findGrant(settings, request.headers.get("Authorization"));
  if (!grant) return;
  const { bucket, metadata } = noteOf(status);
  const { destination, file } = status;
  const target = destination ? (destination.originalKey ?? destination.key) : file?.key;
  const wanted = destination ? keyOf(grant, parseMetadata(metadata)) : grant.key;
  if (grant.bucket === bucket && (!target || !wanted || wanted === target)) return;
  throw new GatewayError("no-such-upload", "There is no such upload for this token's key.");
}

export async function patch(call: Call, id: string): Promise<Response> {
  const { request } = call;
  if (!carriesChunk(request)) throw wrongContentType();
  const offset = requireCount(request.headers.get("Upload-Offset"), "Upload-Offset");
  const upload = uploadOf(call, id);
  if (id.startsWith(FINAL_PREFIX)) {
    await upload.status();
    throw new GatewayError("forbidden", "A final upload cannot be patched.");
  }
  try {
    return reply(204, progressHeaders(await append(call, upload, offset)));
  } catch (error) {
    if (!hasReason(error, "closed") || bodyLength(request) !== 0) throw error;
    // An empty chunk at the very end is still in order.
    const status = await upload.status();
    if (status.size !== offset) throw error;
    return reply(204, progressHeaders(await upload.finishIfComplete(status)));
  }
}

export async function terminate(call: Call, id: string): Promise<Response> {
  await uploadOf(call, id).cancel({ evenIfFinished: true });
  return reply(204, {});
}

export async function append(call: Call, upload: Upload, offset: number): Promise<Status> {
  const { request } = call;
  const checksum = request.headers.get("Upload-Checksum");
  const written = await upload.write({
    block: 0,
    placement: { rule: "append", offset },
    bytes: checksum === null ? readBody(call) : checksummed(readBody(call), checksum),
    length: bodyLength(request),
    totalSize: countHeader(request, "Upload-Length"),
    keepIfCut: checksum === null,
  });
  return upload.finishIfComplete(written);
}
