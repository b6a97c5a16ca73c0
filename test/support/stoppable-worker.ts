// The real Worker, which can be told to stop dead around R2's `complete()` and wait to be killed.

import * as real from "../../src/index.ts";

let stopWhen;

async function maybeStop(when) {
  if (when !== stopWhen) return;
  console.log("stopped at complete");
  await scheduler.wait(600_000);
}

function stoppable(bucket) {
  const resumeMultipartUpload = (key, id) => {
    const upload = bucket.resumeMultipartUpload(key, id);
    async function complete(parts) {
      await maybeStop("before");
      const object = await upload.complete(parts);
      await maybeStop("after");
      return object;
    }
    return {
      complete,
      uploadPart: upload.uploadPart.bind(upload),
      abort: upload.abort.bind(upload),
    };
  };
  return new Proxy(bucket, {
    get: (_, name) =>
      name === "resumeMultipartUpload" ? resumeMultipartUpload : bucket[name].bind(bucket),
  });
}

export const { Publisher } = real;

export class UploadSession extends real.UploadSession {
  constructor(state, env) {
    super(state, { ...env, FILES: stoppable(env.FILES) });
  }
}

export default {
  async fetch(request, env, ctx) {
    const { pathname, search } = new URL(request.url);
    if (pathname === "/_staged") {
      return Response.json((await env.STAGING.list()).objects.map(({ key }) => key));
    }
    if (pathname !== "/_stop-at-complete") return real.default.fetch(request, env, ctx);
    stopWhen = search.slice(1);
    return new Response();
  },
};
