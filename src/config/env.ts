import type { Publisher } from "../engine/publisher/publisher.ts";
import type { UploadSession } from "../engine/session/upload-session.ts";

/** The Worker's bindings and settings. `docs/configuration.md` describes each. */
export interface Env {
  FILES: R2Bucket;
  STAGING: R2Bucket;
  UPLOADS: DurableObjectNamespace<UploadSession>;
  PUBLISHERS: DurableObjectNamespace<Publisher>;
  ACCESS_KEYS?: string;
  BUCKETS?: string;
  CORS_ORIGINS?: string;
  IDLE_TIMEOUT_SECONDS?: string | number;
  MAX_FILE_BYTES?: string | number;
  MAX_UPLOAD_LIFETIME_SECONDS?: string | number;
  UPLOAD_PAGE?: string | boolean;
  VIRTUAL_HOST_DOMAIN?: string;
}
