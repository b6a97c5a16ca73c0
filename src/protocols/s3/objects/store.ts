// Stores a file that one request makes: a PutObject, a copy or a form.

import { fingerprint } from "../../../bytes/digest.ts";
import { type Destination, type StoredFile, storeWholeFile } from "../../../engine/index.ts";
import { formatChecksum } from "../payload/file-checksum.ts";
import type { Payload } from "../payload/payload.ts";
import type { SignedCall } from "../request.ts";
import { detailsOf } from "./headers.ts";

/** `filename` is the name that a form gave the file. */
export function storeObject(
  call: SignedCall,
  destination: Destination,
  payload: Payload,
  filename?: string,
): Promise<StoredFile> {
  const { bytes, length, digests } = payload;
  const details = detailsOf(call, destination, filename);
  const repeatKey = (): string => fingerprint([requestName(call), destination, digests.md5]);
  const checksum = (): string | undefined => {
    const known = payload.checksum?.();
    return known && formatChecksum(known);
  };
  return storeWholeFile(call, {
    protocol: "obs",
    owner: call.accessKey.id,
    bucket: call.bucket,
    bytes,
    length,
    maxBytes: call.settings.maxFileBytes,
    describe: (hasEnded) => ({
      destination: { ...destination, repeatKey: hasEnded ? repeatKey() : undefined },
      details,
    }),
    etag: () => digests.md5,
    checksum: payload.checksum && checksum,
  });
}

/** The AWS SDKs sign each retry anew, and give all of them one invocation id. */
function requestName({ request: { headers }, url, accessKey, policy }: SignedCall): string[] {
  const signature = policy ?? headers.get("Authorization") ?? url.search;
  return [accessKey.id, headers.get("amz-sdk-invocation-id") ?? signature];
}
