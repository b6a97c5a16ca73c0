// The real Worker and its objects, behind strict buckets and with their calls counted.

import { AsyncLocalStorage } from "node:async_hooks";
import * as real from "../../src/index.ts";
import { strictBucket } from "./strict-bucket.ts";
import { countSubrequest, invoke, world } from "./world.ts";

function countedNamespace(namespace, binding) {
  const stubOf = (stub) =>
    new Proxy(
      {},
      {
        get:
          (_, method) =>
          async (...args) => {
            countSubrequest();
            world.counts.objectCalls++;
            // A callback's R2 calls belong to the invocation that passed it.
            const reply = await stub[method](
              ...args.map((arg) => (typeof arg === "function" ? AsyncLocalStorage.bind(arg) : arg)),
            );
            await world.onObjectReply?.(method);
            return reply;
          },
      },
    );
  return {
    getByName(name) {
      world.names.set(name, binding);
      return stubOf(namespace.getByName(name));
    },
  };
}

export function strictEnv(env) {
  const strict = { ...env, ...world.vars };
  for (const name of ["FILES", "STAGING", "BUCKET_OWN_BUCKET"]) {
    strict[name] &&= strictBucket(env[name], name);
  }
  for (const name of ["UPLOADS", "PUBLISHERS"]) strict[name] = countedNamespace(env[name], name);
  return strict;
}

function strictObject(Base, binding) {
  class Strict extends Base {
    constructor(state, env) {
      super(state, strictEnv(env));
    }
  }
  for (const method of Object.getOwnPropertyNames(Base.prototype).filter(
    (name) => name !== "constructor",
  )) {
    Strict.prototype[method] = function (...args) {
      world.objects.set(String(this.ctx.id), binding);
      return invoke(() => Base.prototype[method].apply(this, args), this.ctx);
    };
  }
  return Strict;
}

export const UploadSession = strictObject(real.UploadSession, "UPLOADS");
export const Publisher = strictObject(real.Publisher, "PUBLISHERS");

export default {
  fetch(request, env, ctx) {
    if (new URL(request.url).pathname === "/_world") {
      const { counts, peaks, violations } = world;
      return Response.json({ counts, peaks, violations });
    }
    return invoke(() => real.default.fetch(request, strictEnv(env), ctx));
  },
};
