/** The Worker's bindings and settings. `docs/configuration.md` describes each. */
export interface Env {
  FILES: R2Bucket;
  STAGING: R2Bucket;
  UPLOADS: DurableObjectNamespace;
  PUBLISHERS: DurableObjectNamespace;
  ACCESS_KEYS?: string;
  BUCKETS?: string;
  CORS_ORIGINS?: string;
  IDLE_TIMEOUT_SECONDS?: string | number;
  MAX_FILE_BYTES?: string | number;
  MAX_UPLOAD_LIFETIME_SECONDS?: string | number;
  UPLOAD_PAGE?: string | boolean;
  VIRTUAL_HOST_DOMAIN?: string;
}
