import { discard, type UploadState } from "../../../client/index.ts";

export const ENDPOINT: string = location.origin + location.pathname;

/** If this fails, the blocks expire in their own time. */
export function discardQuietly(state: UploadState, token: string): void {
  discard(state, { endpoint: ENDPOINT, token }).catch(() => {});
}
