// PutObject.

import { fingerprint } from "../../../bytes/digest.ts";
import { resultHeaders, storeWholeFile } from "../../../engine/index.ts";
import { checksumEntries, type Digests } from "../payload/checksums.ts";
import { readPayload } from "../payload/payload.ts";
import { prefixOf, type SignedCall } from "../request.ts";
import { destinationOf, detailsOf } from "./headers.ts";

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
