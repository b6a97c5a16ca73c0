// PutObject.

import { resultHeaders } from "../../../engine/index.ts";
import { checksumEntries, type Digests, requestedAlgorithm } from "../payload/checksums.ts";
import { checksumHeaders } from "../payload/file-checksum.ts";
import { computing, readPayload } from "../payload/payload.ts";
import { prefixOf, type SignedCall } from "../request.ts";
import { destinationOf } from "./headers.ts";
import { storeObject } from "./store.ts";

export async function putObject(call: SignedCall): Promise<Response> {
  const destination = destinationOf(call);
  const payload = computing(readPayload(call), requestedAlgorithm(call.options));
  const file = await storeObject(call, destination, payload);
  return storedReply(call, payload.digests, {
    ...checksumHeaders(prefixOf(call), payload.checksum?.()),
    ...(await resultHeaders(call, file)),
  });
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
