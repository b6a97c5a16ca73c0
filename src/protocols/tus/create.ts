// POST: a new upload, a partial one, or a final one made of partial ones.

import { v4 as uuid } from "uuid";
import { verifyUploadToken } from "../../auth/upload-token.ts";
import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import type { Status, Upload, UploadSpec } from "../../engine/index.ts";
import { avoidConflict, fileHolds, MAX_WRITE_ONCE_LIFETIME_MS } from "../../engine/index.ts";
import { bodyLength, readBody } from "../../http/body.ts";
import { countHeader } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { concatenate } from "./concatenate.ts";
import { destinationOf } from "./destination.ts";
import {
  carriesChunk,
  parseMetadata,
  progressHeaders,
  reply,
  wrongContentType,
} from "./headers.ts";
import { append, type Note, uploadOf } from "./resource.ts";

export async function create(call: Call): Promise<Response> {
  const { headers } = call.request;
  const grant = verifyUploadToken(call.settings, headers.get("Authorization"));
  const concat = headers.get("Upload-Concat") ?? undefined;
  const note: Note = {
    bucket: grant.bucket,
    metadata: headers.get("Upload-Metadata") || undefined,
    concat,
  };
  const metadata = parseMetadata(note.metadata);
  const isPartial = concat?.toLowerCase() === "partial";
  const spec: UploadSpec = {
    protocol: "tus",
    owner: grant.accessKey.id,
    bucket: grant.bucket,
    destination: isPartial ? undefined : destinationOf(call, grant, metadata),
    maxBytes: grant.maxBytes,
    packing: "by-size",
    lifetimeMs: MAX_WRITE_ONCE_LIFETIME_MS,
    protocolData: JSON.stringify(note),
  };
  const { id, status } =
    concat && !isPartial ? await concatenate(call, spec, concat) : await start(call, spec);
  return reply(201, { ...progressHeaders(status), Location: `${call.root}/tus/${id}` });
}

interface Created {
  id: string;
  status: Status;
}

async function start(call: Call, wanted: UploadSpec): Promise<Created> {
  const { request, env } = call;
  const totalSize = declaredLength(request);
  if (bodyLength(request) && !carriesChunk(request)) throw wrongContentType();
  // Without a length the cell size may have to grow, and for that the segments must be there.
  const packing = wanted.destination && totalSize !== undefined ? "write-once" : "by-size";
  const spec: UploadSpec = { ...wanted, totalSize, packing };

  const { id, status } = await pickId(call, spec);
  if (status) return { id, status };
  const destination = spec.destination && (await avoidConflict(env, spec.destination));
  return { id, status: await createAndFill(call, uploadOf(call, id), { ...spec, destination }) };
}

/**
 * A POST that carries the whole file also publishes it, so its repeat would conflict with that
 * file. Such a POST gets an id that its repeat can find, and the repeat gets the `status` too.
 */
async function pickId(call: Call, spec: UploadSpec): Promise<{ id: string; status?: Status }> {
  const { request, env } = call;
  const length = bodyLength(request);
  const isWholeFile = length !== undefined && length === spec.totalSize;
  if (!isWholeFile || spec.destination?.ifExists !== "refuse") return { id: uuid() };

  const id = fingerprint([request.headers.get("Authorization"), spec]);
  const earlier = uploadOf(call, id);
  const status = await earlier.find();
  if (!status) return { id };
  if (status.phase === "open") return { id: uuid() };
  const isRepeat = await fileHolds(env, await earlier.finish(), 0, length, readBody(call));
  return isRepeat ? { id, status } : { id: uuid() };
}

async function createAndFill(call: Call, upload: Upload, spec: UploadSpec): Promise<Status> {
  const created = await upload.create(spec);
  try {
    return await (carriesChunk(call.request)
      ? append(call, upload, 0)
      : upload.finishIfComplete(created));
  } catch (error) {
    // The client never learns this upload's URL. But a repeat that took over may still use it.
    if (!hasReason(error, "superseded", "wrong-offset", "closed")) {
      await upload.cancel().catch(() => {});
    }
    throw error;
  }
}

function declaredLength(request: Request): number | undefined {
  const length = countHeader(request, "Upload-Length");
  const deferred = request.headers.get("Upload-Defer-Length");
  if (deferred === (length === undefined ? "1" : null)) return length;
  throw new GatewayError("malformed", "Send either Upload-Length or Upload-Defer-Length: 1.");
}
