// A bucket as the gateway meets it: behind a network that is slow, and that fails.

import { r2Error } from "./bucket.ts";
import { currentInvocation, runAs } from "./clock.ts";
import { Pipe } from "./pipe.ts";

export function bindBucket(platform, bucket, name) {
  const { clock, faults } = platform;

  async function call(method, key, run, body) {
    const invocation = platform.startSubrequest();
    if (!invocation) return new Promise(() => {});
    if (++invocation.openCalls > 6) platform.fail("An invocation holds over six R2 calls open.");
    if (body instanceof Uint8Array) invocation.onHandOver?.(body);
    const cutBody = () => body instanceof Pipe && body.close(r2Error(10013));
    invocation.process.onDeath.add(cutBody);
    // R2 goes on with a call whose caller has crashed.
    const outcome = await runAs(undefined, () => perform(method, run, body, cutBody));
    platform.trace(`${invocation.process.name}: ${name}.${method} ${key}`, outcome.error?.message);
    platform.count(`${name}.${method}`);
    await clock.sleep(platform.latency());
    invocation.process.onDeath.delete(cutBody);
    invocation.openCalls--;
    if (outcome.error) throw outcome.error;
    return outcome.value;
  }

  /** R2's own limit of one write a second hides most races, so the overlap itself is the failure. */
  async function alone(key, write, body) {
    const { process, request } = currentInvocation();
    // A request that streams its file takes the lock only for the last byte.
    if (request && body instanceof Pipe) return write();
    if (name !== "FILES" || !key.endsWith(".bin") || process.isDead) return write();
    const other = platform.writers.get(key);
    if (other && !other.isDead)
      platform.fail(`${process.name} and ${other.name} both write ${key}.`);
    platform.writers.set(key, process);
    return write().finally(() => platform.writers.delete(key));
  }

  async function perform(method, run, body, cutBody) {
    await clock.sleep(platform.latency());
    const passing = () => r2Error(platform.random.pick([10001, 10043]));
    try {
      if (platform.isR2Down() || (method === "abort" && faults.abortFails)) throw passing();
      if (platform.happens("R2 fails before the call", faults.r2)) {
        // A write that breaks off has effects of its own.
        if (body instanceof Pipe && platform.random.chance(0.5)) {
          cutBody();
          await run();
        }
        throw passing();
      }
      const value = await run();
      if (platform.happens("R2 fails after the call", faults.r2)) throw passing();
      return { value };
    } catch (error) {
      if (error instanceof RangeError) platform.fail(error.message);
      return { error };
    }
  }

  function resumeMultipartUpload(key, id) {
    const upload = bucket.resumeMultipartUpload(key, id);
    const label = `${key} ${id}`;
    platform.usedMultiparts.add(id);
    return {
      uploadPart: (number, body) =>
        call("uploadPart", `${label} #${number}`, () => upload.uploadPart(number, body), body),
      complete: (parts) => alone(key, () => call("complete", label, () => upload.complete(parts))),
      abort: () => call("abort", label, upload.abort),
    };
  }

  return {
    head: (key) => call("head", key, () => bucket.head(key)),
    get: (key, options) => call("get", key, () => bucket.get(key, options)),
    list: (options) => call("list", options.prefix, () => bucket.list(options)),
    put: (key, body, options) =>
      alone(key, () => call("put", key, () => bucket.put(key, body, options), body), body),
    delete: (keys) => call("delete", keys, () => bucket.delete(keys)),
    createMultipartUpload: (key, options) =>
      call("createMultipartUpload", key, () => bucket.createMultipartUpload(key, options)),
    resumeMultipartUpload,
  };
}
