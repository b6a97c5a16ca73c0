// Questions that clients ask on their way, about features that no bucket or file here has.

import { headFile } from "../../storage/buckets.ts";
import { noSuchKey, s3Error } from "./errors.ts";
import type { SignedCall } from "./request.ts";
import { element, xmlReply } from "./xml.ts";

export async function getTagging(call: SignedCall): Promise<Response> {
  if (call.key && !(await headFile(call.env, call))) throw noSuchKey(call.key);
  return xmlReply(element("Tagging", { TagSet: "" }));
}

export async function getVersioning(): Promise<Response> {
  return xmlReply(element("VersioningConfiguration", ""));
}

// S3 says "there is none" to these two with an error.

export async function getPolicy(): Promise<Response> {
  throw s3Error("NoSuchBucketPolicy", "The bucket has no policy.");
}

export async function getObjectLock(): Promise<Response> {
  throw s3Error("ObjectLockConfigurationNotFoundError", "The bucket has no object lock.");
}
