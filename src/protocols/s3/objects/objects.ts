// PutObject, GetObject, HeadObject and the two deletes.

import { fingerprint } from "../../../bytes/digest.ts";
import { fromPercentEncoding } from "../../../bytes/encoding.ts";
import { resultHeaders, storeWholeFile } from "../../../engine/index.ts";
import { download } from "../../../http/download.ts";
import { keyProblem, locate, r2BucketOf } from "../../../storage/buckets.ts";
import { withRetries } from "../../../storage/retry.ts";
import { notImplemented, s3Error } from "../errors.ts";
import { checksumEntries, type Digests } from "../payload/checksums.ts";
import { readPayload, readXml } from "../payload/payload.ts";
import { prefixOf, type SignedCall } from "../request.ts";
import { childrenOf, element, textOf, xmlReply } from "../xml.ts";
import { destinationOf, detailsOf, headersOf } from "./headers.ts";

const MAX_DELETES = 1000;

export async function putObject(call: SignedCall): Promise<Response> {
  const destination = destinationOf(call);
  const { bytes, length, digests } = readPayload(call);
  const details = detailsOf(call, destination);
  const file = await storeWholeFile(call, {
    protocol: "obs",
    owner: call.accessKey.id,
    bucket: call.bucket,
    bytes,
    length,
    maxBytes: call.settings.maxFileBytes,
    describe: (hasEnded) => {
      const repeatKey = hasEnded
        ? fingerprint([requestName(call), destination, digests.md5])
        : undefined;
      return { destination: { ...destination, repeatKey }, details };
    },
    etag: () => digests.md5,
  });
  return storedReply(call, digests, await resultHeaders(call, file));
}

/** The AWS SDKs sign each retry anew, and give all of them one invocation id. */
function requestName({ request: { headers }, url, accessKey }: SignedCall): string[] {
  return [
    accessKey.id,
    headers.get("amz-sdk-invocation-id") ?? headers.get("Authorization") ?? url.search,
  ];
}

/** The reply to a stored object or part. */
export function storedReply(
  call: SignedCall,
  digests: Digests,
  headers: Record<string, string> = {},
): Response {
  const checksums = checksumEntries(digests, (checksum) => `${prefixOf(call)}checksum-${checksum}`);
  return new Response(null, { headers: { ETag: `"${digests.md5}"`, ...checksums, ...headers } });
}

export async function getObject(call: SignedCall): Promise<Response> {
  const response = await download(call.request, call.env, call, (object) =>
    headersOf(call, object),
  );
  if (!response) throw s3Error("NoSuchKey", `There is no file named "${call.key}".`);
  return response;
}

export async function deleteObject(call: SignedCall): Promise<Response> {
  if (call.request.headers.has("If-Match")) throw notImplemented("conditional deletes");
  const { r2, path } = locate(call.env, call);
  await withRetries(() => r2.delete(path));
  return new Response(null, { status: 204 });
}

export async function deleteObjects(call: SignedCall): Promise<Response> {
  const { env, bucket } = call;
  const root = await readXml(call, "Delete");
  const objects = childrenOf(root, "Object");
  if (objects.length === 0 || objects.length > MAX_DELETES) {
    throw s3Error("MalformedXML", `Name 1 to ${MAX_DELETES} objects to delete.`);
  }
  if (
    objects.some(
      (object) => textOf(object, "ETag") || (textOf(object, "VersionId") || "null") !== "null",
    )
  ) {
    throw notImplemented("versions or conditional deletes");
  }
  const EncodingType =
    textOf(root, "EncodingType")?.trim().toLowerCase() === "url" ? "url" : undefined;
  const outcomes = objects.map((object) => {
    const Key = textOf(object, "Key") ?? "";
    const key = EncodingType ? fromPercentEncoding(Key) : Key;
    return {
      Key,
      key,
      problem: key === undefined ? "is not percent-encoded" : keyProblem(env, { bucket, key }),
    };
  });
  const valid = outcomes.filter(({ problem }) => !problem);
  const { r2, prefix } = r2BucketOf(env, bucket);
  if (valid.length > 0) await withRetries(() => r2.delete(valid.map(({ key }) => prefix + key)));
  const isQuiet = textOf(root, "Quiet")?.trim().toLowerCase() === "true";
  return xmlReply(
    element("DeleteResult", {
      EncodingType,
      Deleted: isQuiet ? [] : valid.map(({ Key }) => ({ Key })),
      Error: outcomes.map(
        ({ Key, problem }) =>
          problem && { Key, Code: "InvalidArgument", Message: `The key ${problem}.` },
      ),
    }),
  );
}
