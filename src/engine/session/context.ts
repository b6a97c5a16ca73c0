import type { Env } from "../../config/env.ts";
import type { Store } from "./state/store.ts";

/** What a session's background work needs. */
export interface SessionContext {
  env: Env;
  store: Store;
  /** Set while R2 creates a multipart upload, so that requests side by side share one. */
  creatingMultipart?: Promise<void>;
}
