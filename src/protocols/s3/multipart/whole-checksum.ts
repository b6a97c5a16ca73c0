// A file's checksum, worked out from those of its parts, each of which was taken from the bytes.

import { Buffer } from "node:buffer";
import type { Block } from "../../../engine/index.ts";
import { s3Error } from "../errors.ts";
import { CHECKSUMS, type Checksum, compositeChecksum, fullChecksum } from "../payload/checksums.ts";
import { type FileChecksum, typeOf } from "../payload/file-checksum.ts";
import type { SignedCall } from "../request.ts";
import { planOf } from "./checksum-plan.ts";
import { digestsOf } from "./parts.ts";

/** Verifies what Complete says. Gives the checksum that Initiate asked for, or else Complete's. */
export async function checksumOfParts(
  call: SignedCall,
  parts: Block[],
): Promise<FileChecksum | undefined> {
  const plan = planOf(call);
  const type = call.options.get("checksum-type")?.toUpperCase();
  if (plan && type && type !== plan.type) {
    throw s3Error("BadDigest", `The upload was started with the checksum type ${plan.type}.`);
  }
  let declared: FileChecksum | undefined;
  for (const algorithm of CHECKSUMS) {
    const given = call.options.get(`checksum-${algorithm}`);
    if (given !== undefined) declared = await verify(algorithm, given, parts);
  }
  if (!plan) return declared;
  if (declared?.algorithm === plan.algorithm && typeOf(declared) === plan.type) return declared;
  const possible = await possibleChecksums(plan.algorithm, parts);
  return possible.find((checksum) => typeOf(checksum) === plan.type);
}

async function verify(algorithm: Checksum, given: string, parts: Block[]): Promise<FileChecksum> {
  const possible = await possibleChecksums(algorithm, parts);
  if (possible.length === 0) {
    throw s3Error("InvalidRequest", `A ${algorithm} of the file needs one with every part.`);
  }
  // Clients may leave the number of parts off a composite checksum.
  const match = possible.find(({ value }) => [given, `${given}-${parts.length}`].includes(value));
  if (match) return match;
  throw s3Error("BadDigest", `The file does not match its ${algorithm} checksum.`);
}

/** The file's checksum of each type. There are none unless every part has this algorithm's. */
async function possibleChecksums(algorithm: Checksum, parts: Block[]): Promise<FileChecksum[]> {
  const digests = parts.map((part) => ({
    size: part.size,
    digest: Buffer.from(digestsOf(part)[algorithm] ?? "", "base64"),
  }));
  if (digests.some(({ digest }) => digest.length === 0)) return [];
  const values = [await compositeChecksum(algorithm, digests), fullChecksum(algorithm, digests)];
  return values.filter((value) => value !== undefined).map((value) => ({ algorithm, value }));
}
