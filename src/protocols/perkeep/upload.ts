import { GatewayError, hasReason } from "../../common/errors.ts";
import { bodyLength, readLimitedBody } from "../../http/body.ts";
import { type FormPart, FormReader } from "../../http/form.ts";
import type { Call, Params } from "../../http/protocol.ts";
import { authorize, authorizeUpload, MAX_UPLOAD_BYTES, uploadTerms } from "./auth.ts";
import { BlobWriter } from "./blob-writer.ts";
import { parseRef } from "./ref.ts";
import { jsonReply } from "./reply.ts";

const MAX_PARTS = 2000;

export async function putBlob(call: Call, params: Params): Promise<Response> {
  const writer = new BlobWriter(call, authorize(call, params, "write"));
  const bytes = readLimitedBody(call, MAX_UPLOAD_BYTES, "A blob");
  await writer.add(parseRef(params.ref), bytes, bodyLength(call.request));
  await writer.flush();
  return new Response(null, { status: 204 });
}

export async function uploadBlobs(call: Call, params: Params): Promise<Response> {
  const access = authorizeUpload(call, params);
  const body = readLimitedBody(call, MAX_UPLOAD_BYTES, "An upload");
  const form = new FormReader(call.request.headers.get("Content-Type"), body);
  const writer = new BlobWriter(call, access);
  const problems = new Set<string>();
  const note = (error: unknown): void => {
    if (!hasReason(error, "malformed")) throw error;
    problems.add(error.message);
  };
  try {
    // A body without even one part is refused outright. Later faults cost only their own blob.
    let part = await form.nextPart();
    for (let count = 1; part; count++) {
      if (count > MAX_PARTS) {
        throw new GatewayError("too-large", `An upload is limited to ${MAX_PARTS} parts.`);
      }
      await addPart(writer, part).catch(note);
      part = (await form.nextPart().catch(note)) ?? undefined;
    }
  } finally {
    // The blobs that arrived whole are kept, whatever happens to the rest.
    await writer.flush();
  }
  const errorText = [...problems].join("\n") || undefined;
  return jsonReply(
    { received: await writer.flush(), ...uploadTerms(call, access), errorText },
    "text/plain",
  );
}

async function addPart(
  writer: BlobWriter,
  { name, filename, contentType, bytes }: FormPart,
): Promise<void> {
  const ref = parseRef(name);
  if (!contentType || !filename) {
    throw new GatewayError(
      "malformed",
      `The part for ${ref.text} lacks a ${contentType ? "filename" : "Content-Type"}.`,
    );
  }
  await writer.add(ref, bytes);
}
