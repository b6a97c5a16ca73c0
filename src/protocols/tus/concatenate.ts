import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import type { Destination, Status, Upload, UploadSpec } from "../../engine/index.ts";
import { avoidConflict } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";
import { FINAL_PREFIX, noteOf, uploadOf } from "./resource.ts";

/** Each takes three of the request's 1,000 calls. */
const MAX_PARTIALS = 100;

/** Publishes the partial uploads that an `Upload-Concat: final;…` header lists as one file. */
export async function concatenate(
  call: Call,
  spec: UploadSpec,
  header: string,
): Promise<{ id: string; status: Status }> {
  if (call.request.headers.has("Upload-Length")) {
    throw new GatewayError("malformed", "A final upload takes no Upload-Length.");
  }
  const ids = parseIds(call, header);
  // A repeat of this request finds the same upload, though the partial ones are gone by then.
  const id = FINAL_PREFIX + fingerprint([ids, spec.destination]);
  const upload = uploadOf(call, id, spec.owner);
  const partials = ids.map((partial) => uploadOf(call, partial, spec.owner));
  let totalSize = 0;
  for (const partial of partials) totalSize += await sizeOf(partial, spec.bucket);

  if (!(await upload.find())) {
    const destination = await avoidConflict(call.env, spec.destination as Destination);
    await upload.create({ ...spec, destination, totalSize });
  }
  try {
    for (const [index, partial] of partials.entries()) {
      await upload.importBlock(index, partial, { number: 0, tag: "" });
    }
  } catch (error) {
    if (!hasReason(error, "closed")) throw error;
    if ((await upload.status()).phase === "open") {
      await upload.cancel();
      throw new GatewayError("lost", "A partial upload has gone into another final upload.");
    }
  }
  await upload.finish();
  return { id, status: await upload.status() };
}

function parseIds({ root }: Call, header: string): string[] {
  const urls = /^final\s*;(.+)$/i.exec(header)?.[1]?.trim().split(/\s+/) ?? [];
  const ids = urls.flatMap(
    (url) => /\/tus\/([^/]+)$/.exec(URL.parse(url, `${root}/tus/`)?.pathname ?? "")?.[1] ?? [],
  );
  if (ids.length > 0 && ids.length === urls.length && ids.length <= MAX_PARTIALS) return ids;
  throw new GatewayError(
    "malformed",
    `Upload-Concat must be "partial", or "final;" and 1 to ${MAX_PARTIALS} upload URLs.`,
  );
}

async function sizeOf(partial: Upload, bucket: string): Promise<number> {
  const status = await partial.status();
  if (noteOf(status).bucket !== bucket) {
    throw new GatewayError("forbidden", "A partial upload belongs to another bucket.");
  }
  if (status.destination || status.size !== status.totalSize) {
    throw new GatewayError(
      "malformed",
      "Upload-Concat may only list partial uploads that are complete.",
    );
  }
  return status.size;
}
