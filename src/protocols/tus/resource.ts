// HEAD, PATCH and DELETE of an upload's URL, which is its own credential.

import { GatewayError, hasReason } from "../../common/errors.ts";
import type { Status } from "../../engine/index.ts";
import { Upload } from "../../engine/index.ts";
import { bodyLength, readBody } from "../../http/body.ts";
import { countHeader, requireCount } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { carriesChunk, checksummed, progressHeaders, reply, wrongContentType } from "./headers.ts";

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
  const status = await upload.finishIfComplete(await upload.status());
  const { metadata, concat } = noteOf(status);
  return reply(200, {
    ...progressHeaders(status),
    "Upload-Length": status.totalSize,
    "Upload-Defer-Length": status.totalSize === undefined ? 1 : undefined,
    "Upload-Metadata": metadata,
    "Upload-Concat": concat,
  });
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
  await uploadOf(call, id).abort({ evenIfFinished: true });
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
