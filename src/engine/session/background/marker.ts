import type { Env } from "../../../config/env.ts";
import { isRateLimited } from "../../../storage/errors.ts";
import type { Marker } from "../../types.ts";

export async function putMarker(env: Env, { key, metadata }: Marker): Promise<void> {
  try {
    await env.STAGING.put(key, "", { customMetadata: metadata });
  } catch (error) {
    // This is a repeat, and the first try has just written it.
    if (!isRateLimited(error)) throw error;
  }
}
