// The benchmark's Worker behind the network model: delays around the bindings, which follow
// published figures and are no measurement of Cloudflare.

import * as plain from "./worker.ts";

const R2_WRITE_MS = 200;
const R2_READ_MS = 60;
const CALL_MS = 30;
const WAKE_MS = 100;

/** When each object is awake. A call that comes while one is waking waits for that too. */
const awakeAt = new Map();

const delayed =
  (ms, call) =>
  async (...args) => {
    try {
      return await call(...args);
    } finally {
      await scheduler.wait(ms);
    }
  };

function delayAll(target, delays) {
  const entries = Object.entries(delays);
  return Object.fromEntries(
    entries.map(([name, ms]) => [name, delayed(ms, target[name].bind(target))]),
  );
}

function slowBucket(bucket) {
  const writes = (...names) => Object.fromEntries(names.map((name) => [name, R2_WRITE_MS]));
  const reads = { head: R2_READ_MS, get: R2_READ_MS, list: R2_READ_MS };
  return {
    ...delayAll(bucket, { ...reads, ...writes("put", "delete", "createMultipartUpload") }),
    resumeMultipartUpload: (key, id) =>
      delayAll(bucket.resumeMultipartUpload(key, id), writes("uploadPart", "complete", "abort")),
  };
}

function slowNamespace(namespace) {
  function getByName(name, options) {
    const call =
      (method) =>
      (...args) => {
        if (!awakeAt.has(name)) awakeAt.set(name, Date.now() + WAKE_MS);
        const ms = CALL_MS + Math.max(0, awakeAt.get(name) - Date.now());
        const slowed = args.map((arg) => (typeof arg === "function" ? delayed(CALL_MS, arg) : arg));
        return delayed(ms, () => namespace.getByName(name, options)[method](...slowed))();
      };
    return new Proxy({}, { get: (_, method) => call(method) });
  }
  return { getByName };
}

const slowEnv = (env) => ({
  ...env,
  FILES: slowBucket(env.FILES),
  STAGING: slowBucket(env.STAGING),
  UPLOADS: slowNamespace(env.UPLOADS),
  PUBLISHERS: slowNamespace(env.PUBLISHERS),
});

const behindModel = (Base) =>
  class extends Base {
    constructor(state, env) {
      super(state, slowEnv(env));
    }
  };

export const UploadSession = behindModel(plain.UploadSession);
export const Publisher = behindModel(plain.Publisher);

export default { fetch: (request, env, ctx) => plain.default.fetch(request, slowEnv(env), ctx) };
