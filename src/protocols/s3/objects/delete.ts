// DeleteObject and DeleteObjects.

import { fromPercentEncoding } from "../../../bytes/encoding.ts";
import { keyProblem, locate, r2BucketOf } from "../../../storage/buckets.ts";
import { withRetries } from "../../../storage/retry.ts";
import { notImplemented, s3Error } from "../errors.ts";
import { readXml } from "../payload/payload.ts";
import type { SignedCall } from "../request.ts";
import { childrenOf, element, textOf, xmlReply } from "../xml.ts";

const MAX_DELETES = 1000;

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
