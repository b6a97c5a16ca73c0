// The gateway and, in the same runtime, the least that a Worker can do to store the same bytes.

import gateway from "../../src/index.ts";

export { Publisher, UploadSession } from "../../src/index.ts";

const BARE = {
  create: async (_, { FILES }) => (await FILES.createMultipartUpload("bare")).uploadId,
  part: (request, { FILES }, [id, number]) =>
    FILES.resumeMultipartUpload("bare", id).uploadPart(Number(number), request.body),
  complete: async (request, { FILES }, [id]) =>
    (await FILES.resumeMultipartUpload("bare", id).complete(await request.json())).size,
  put: async (request, { FILES }, [key]) => (await FILES.put(key, request.body)).size,
  /** Empties `FILES`, and tells whether the gateway has finished cleaning up. */
  async reset(_, { FILES, STAGING }) {
    await FILES.delete((await FILES.list()).objects.map(({ key }) => key));
    return (await STAGING.list({ limit: 1 })).objects.length === 0;
  },
};

export default {
  async fetch(request, env, ctx) {
    const [, first, name, ...rest] = new URL(request.url).pathname.split("/");
    return first === "_bare"
      ? Response.json(await BARE[name](request, env, rest))
      : gateway.fetch(request, env, ctx);
  },
};
