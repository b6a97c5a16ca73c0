// POST: a new upload, a partial one, or a final one made of partial ones.

import { v4 as uuid } from "uuid";
import { type Grant, verifyUploadToken } from "../../auth/upload-token.ts";
import { fingerprint } from "../../bytes/digest.ts";
import { fromUtf8 } from "../../bytes/encoding.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import type { Destination, Status, Upload, UploadSpec } from "../../engine/index.ts";
import {
  avoidConflict,
  checkDestination,
  fileHolds,
  MAX_WRITE_ONCE_LIFETIME_MS,
} from "../../engine/index.ts";
import { bodyLength, readBody } from "../../http/body.ts";
import { countHeader } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { contentTypeFor } from "../../storage/metadata.ts";
import { concatenate } from "./concatenate.ts";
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

async function start(call: Call, wanted: UploadSpec): Promise<{ id: string; status: Status }> {
  const { request, env } = call;
  const { destination } = wanted;
  const totalSize = declaredLength(request);
  if (bodyLength(request) && !carriesChunk(request)) throw wrongContentType();
  // Without a length the cell size may have to grow, and for that the segments must be there.
  const packing = destination && totalSize !== undefined ? "write-once" : "by-size";
  const spec: UploadSpec = { ...wanted, totalSize, packing };

  let id = uuid();
  if (
    destination?.ifExists === "refuse" &&
    totalSize !== undefined &&
    totalSize === bodyLength(request)
  ) {
    // This POST publishes the file, so a repeat of it must find that and not conflict with it.
    const repeatable = fingerprint([request.headers.get("Authorization"), spec]);
    const earlier = uploadOf(call, repeatable);
    const status = await earlier.find();
    if (!status) id = repeatable;
    else if (
      status.phase !== "open" &&
      (await fileHolds(env, await earlier.finish(), 0, totalSize, readBody(call)))
    ) {
      return { id: repeatable, status };
    }
  }
  if (destination) await avoidConflict(env, destination);
  return { id, status: await createAndFill(call, uploadOf(call, id), spec) };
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
      await upload.abort().catch(() => {});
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

function destinationOf(
  { env }: Call,
  grant: Grant,
  metadata: Map<string, Uint8Array>,
): Destination {
  const text = (name: string): string => {
    const value = fromUtf8(metadata.get(name) ?? new Uint8Array());
    if (value === undefined)
      throw new GatewayError("malformed", `The metadata's ${name} is not UTF-8.`);
    return value;
  };
  const key = grant.key ?? (text("key") || text("filename"));
  if (!key) {
    throw new GatewayError(
      "malformed",
      "The file has no key. Give a key or filename in Upload-Metadata.",
    );
  }
  return checkDestination(env, {
    bucket: grant.bucket,
    key,
    http: { contentType: text("filetype").trim() || contentTypeFor(key) },
    ifExists: grant.overwrite ? "replace" : "refuse",
  });
}
