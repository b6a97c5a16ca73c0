// Starting and aborting a multipart upload, and how one is named.

import { v4 as uuid } from "uuid";
import { toHex } from "../../../bytes/encoding.ts";
import { DAY_MS } from "../../../common/units.ts";
import { Upload } from "../../../engine/index.ts";
import { encoderOf } from "../listing.ts";
import { destinationOf, detailsOf } from "../objects/headers.ts";
import { prefixOf, type SignedCall } from "../request.ts";
import { element, xmlReply } from "../xml.ts";
import { idSuffix, requestedPlan } from "./checksum-plan.ts";

/** Leaves room for the rest of a marker's name within R2's 1,024 bytes. */
const MAX_MARKED_KEY_BYTES = 440;

/** The bucket and key are part of the name, so an id is no use with any other. */
export function uploadOf(
  call: SignedCall,
  id: string | null = call.url.searchParams.get("uploadId"),
): Upload {
  return new Upload(call, ["obs", call.bucket, call.key, id ?? ""], call.accessKey.id);
}

/** How the names of open uploads' markers start. In hex, they sort by key and then by id. */
export function markerPrefix(bucket: string, key: string): string {
  return `open/${bucket}/${toHex(new TextEncoder().encode(key).subarray(0, MAX_MARKED_KEY_BYTES))}`;
}

export async function initiateUpload(call: SignedCall): Promise<Response> {
  const { bucket, key, accessKey } = call;
  const { encode, EncodingType } = encoderOf(call);
  const plan = requestedPlan(call);
  // Listings order a key's uploads by their start.
  const start = Date.now().toString(16).padStart(12, "0");
  const id = start + uuid().replaceAll("-", "") + idSuffix(plan);
  const upload = uploadOf(call, id);
  const destination = destinationOf(call);
  const spec = await upload.approve({
    protocol: "obs",
    owner: accessKey.id,
    bucket,
    destination,
    details: detailsOf(call, destination),
    packing: "by-block",
    lifetimeMs: 30 * DAY_MS,
    marker: {
      key: `${markerPrefix(bucket, key)}-${id}`,
      metadata: { key, id, owner: accessKey.id },
    },
  });
  upload.wake(spec);
  await upload.create(spec);
  return xmlReply(
    element("InitiateMultipartUploadResult", {
      Bucket: bucket,
      Key: encode(key),
      UploadId: id,
      EncodingType,
    }),
    200,
    plan && {
      [`${prefixOf(call)}checksum-algorithm`]: plan.algorithm.toUpperCase(),
      [`${prefixOf(call)}checksum-type`]: plan.type,
    },
  );
}

export async function abortUpload(call: SignedCall): Promise<Response> {
  await uploadOf(call).cancel();
  return new Response(null, { status: 204 });
}
