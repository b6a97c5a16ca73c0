// DeleteObject and DeleteObjects.

import { fromPercentEncoding } from "../../../bytes/encoding.ts";
import { keyProblem, locate, r2BucketOf } from "../../../storage/buckets.ts";
import { withRetries } from "../../../storage/retry.ts";
import { notImplemented, s3Error } from "../errors.ts";
import { readXml } from "../payload/payload.ts";
import type { SignedCall } from "../request.ts";
import { childNames, childrenOf, element, textOf, type XmlElement, xmlReply } from "../xml.ts";

const MAX_DELETES = 1000;
const CONDITIONS = ["If-Match", "If-None-Match", "If-Unmodified-Since"];

export async function deleteObject(call: SignedCall): Promise<Response> {
  refuseConditions(call);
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
  refuseConditions(call);
  objects.forEach(checkEntry);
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

/** R2's delete takes no condition, so none could be kept against a write at the same moment. */
function refuseConditions({ request }: SignedCall): void {
  const condition = CONDITIONS.find((name) => request.headers.has(name));
  if (condition) throw notImplemented(`${condition} on a delete`);
}

/** All that an entry can hold beside its key, such as an ETag or a Size, is a condition. */
function checkEntry(object: XmlElement): void {
  const version = textOf(object, "VersionId") || "null";
  if (version !== "null") throw notImplemented("versions");
  const others = childNames(object).filter((name) => name !== "Key" && name !== "VersionId");
  const condition = others.find((name) => textOf(object, name));
  if (condition) throw notImplemented(`the condition ${condition} on a delete`);
}
