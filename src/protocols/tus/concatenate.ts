import { type Grant, tokenExpired } from "../../auth/upload-token.ts";
import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import { inParallel } from "../../common/parallel.ts";
import type { Upload } from "../../engine/index.ts";
import { avoidConflict } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";
import { type Created, FINAL_PREFIX, uploadOf } from "./resource.ts";
import { creationOf, specOf, wasBegunBy } from "./spec.ts";

/** Each takes three of the request's 10,000 subrequests. */
const MAX_PARTIALS = 1000;
const PARALLEL_CALLS = 6;

/** Publishes the partial uploads that an `Upload-Concat: final;…` header lists as one file. */
export async function concatenate(call: Call, grant: Grant, header: string): Promise<Created> {
  if (call.request.headers.has("Upload-Length")) {
    throw new GatewayError("malformed", "A final upload takes no Upload-Length.");
  }
  const ids = parseIds(call, header);
  const owner = grant.accessKey.id;
  const partials = ids.map((partial) => uploadOf(call, partial, owner));
  let totalSize = 0;
  await inParallel(partials, PARALLEL_CALLS, async (partial) => {
    const size = await sizeOf(partial, grant);
    totalSize += size;
  });
  const wanted = specOf(call, grant, totalSize);

  // A repeat of this request finds the same upload, though the partial ones are gone by then.
  const id = FINAL_PREFIX + fingerprint([ids, wanted.destination, ...(grant.rules ?? [])]);
  const upload = uploadOf(call, id, owner);
  if (!(await upload.find()))
    await upload.create(await avoidConflict(call.env, await upload.approve(wanted)));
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
  const receipt = await upload.finish();
  return { id, status: { ...(await upload.status()), receipt } };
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

async function sizeOf(partial: Upload, grant: Grant): Promise<number> {
  const status = await partial.status();
  if (grant.hasExpired && !wasBegunBy(grant, status)) throw tokenExpired();
  if (creationOf(status).bucket !== grant.bucket) {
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
