// The id that applications know an upload by. It holds the name of the upload's session, which is
// a hash and so no credential, and a random part, since a session can serve one upload after another.

import { v4 as uuid } from "uuid";

export function newUploadId(sessionName: string): string {
  return `${sessionName}-${uuid().slice(0, 8)}`;
}

export function sessionNameOf(id: string): string | undefined {
  return /^([0-9a-f]{40})-[0-9a-f]{8}$/.exec(id)?.[1];
}

/** How the markers of open uploads start in `STAGING`: those of one access key, or all. */
export function listingPrefix(owner?: string): string {
  return owner === undefined ? "listed/" : `listed/${owner}/`;
}
