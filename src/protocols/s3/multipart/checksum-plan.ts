// The checksum that Initiate asks for. It ends the upload's id, so that each part knows it without
// a call to the engine. An id with another ending names no upload.

import { s3Error } from "../errors.ts";
import { type Checksum, findAlgorithm, isCrc, requestedAlgorithm } from "../payload/checksums.ts";
import type { ChecksumType } from "../payload/file-checksum.ts";
import type { SignedCall } from "../request.ts";

export interface ChecksumPlan {
  algorithm: Checksum;
  type: ChecksumType;
}

export function requestedPlan({ options }: SignedCall): ChecksumPlan | undefined {
  const algorithm = requestedAlgorithm(options);
  if (!algorithm) return undefined;
  const types = typesFor(algorithm);
  const wanted = options.get("checksum-type")?.toUpperCase();
  const type = wanted ? types.find((known) => known === wanted) : types[0];
  if (type) return { algorithm, type };
  throw s3Error("InvalidRequest", `The type of a ${algorithm} must be ${types.join(" or ")}.`);
}

export function idSuffix(plan: ChecksumPlan | undefined): string {
  if (!plan) return "";
  return `-${plan.algorithm}${plan.type === "FULL_OBJECT" ? "-full" : ""}`;
}

/** The plan of the upload that a request names. */
export function planOf({ url }: SignedCall): ChecksumPlan | undefined {
  const [, name, full] = (url.searchParams.get("uploadId") ?? "").split("-");
  const algorithm = findAlgorithm(name);
  return algorithm && { algorithm, type: full ? "FULL_OBJECT" : "COMPOSITE" };
}

/** The types that S3 allows, with its default first. */
function typesFor(algorithm: Checksum): ChecksumType[] {
  if (algorithm === "crc64nvme") return ["FULL_OBJECT"];
  return isCrc(algorithm) ? ["COMPOSITE", "FULL_OBJECT"] : ["COMPOSITE"];
}
