// An R2 bucket with the rules that production has and Miniflare lacks, and a hook for faults.

import { countSubrequest, isSimulatorRestart, r2Error, world } from "./world.ts";

const SEVEN_DAYS_MS = 7 * 24 * 3600 * 1000;
const READS = ["head", "get"];
const FREE = ["delete", "abort"];

export function strictBucket(bucket, name) {
  async function call(method, key, run, details) {
    const invocation = countSubrequest();
    if (!FREE.includes(method)) world.counts[READS.includes(method) ? "reads" : "writes"]++;
    world.peaks.open = Math.max(world.peaks.open, ++invocation.open);
    if (invocation.open === 7) world.violations.push("over six R2 calls open in one invocation");
    const event = {
      method,
      bucket: name,
      key,
      crash: invocation.state && (() => invocation.state.abort()),
      ...details,
    };
    try {
      await world.onR2?.({ ...event, when: "before" });
      const result = await run();
      await world.onR2?.({ ...event, when: "after", result });
      return result;
    } catch (error) {
      throw isSimulatorRestart(error) ? r2Error(10043) : error;
    } finally {
      invocation.open--;
    }
  }

  /** R2 takes one write a second to a key. A write that fails or is declined does not count. */
  async function rateLimited(key, write) {
    const id = `${name}/${key}`;
    if (Date.now() - (world.lastWriteAt.get(id) ?? 0) < 1000) throw r2Error(10058);
    const object = await write();
    if (object) world.lastWriteAt.set(id, Date.now());
    return object;
  }

  function checkKey(key, { customMetadata = {}, httpMetadata = {} } = {}) {
    const metadata = [...Object.entries(customMetadata).flat(), ...Object.values(httpMetadata)];
    if (Buffer.byteLength(key) > 1024) throw r2Error(10020);
    if (Buffer.byteLength(metadata.join("")) > 8192) throw r2Error(10012);
  }

  function multipart(key, uploadId) {
    const real = () => bucket.resumeMultipartUpload(key, uploadId);
    const open = () => {
      const upload = world.multiparts.get(uploadId);
      if (upload && Date.now() - upload.createdAt < SEVEN_DAYS_MS) {
        return Object.assign(upload, { isUsed: true });
      }
      if (upload && world.expiredMultipartCode !== 10024) throw r2Error(world.expiredMultipartCode);
      world.multiparts.delete(uploadId);
      throw r2Error(10024);
    };
    return {
      key,
      uploadId,
      async uploadPart(number, body) {
        if (!(number >= 1 && number <= 10_000)) world.violations.push(`part number ${number}`);
        let stored;
        try {
          return await call(
            "uploadPart",
            key,
            async () => {
              const { parts } = open();
              stored = await real().uploadPart(number, body);
              parts.set(number, stored.etag);
              world.counts.bytesWritten += lengths.get(body);
              return stored;
            },
            { number },
          );
        } finally {
          // A re-upload that fails destroys the earlier copy.
          if (!stored) world.multiparts.get(uploadId)?.parts.delete(number);
        }
      },
      complete: (listed) =>
        call(
          "complete",
          key,
          async () => {
            const { parts } = open();
            if (listed.some(({ partNumber, etag }) => parts.get(partNumber) !== etag)) {
              throw r2Error(10025);
            }
            const object = await rateLimited(key, () => real().complete(listed));
            world.multiparts.delete(uploadId);
            // In production it comes back without its metadata.
            return { key, size: object.size, etag: object.etag, customMetadata: {} };
          },
          { parts: listed },
        ),
      abort: () =>
        call("abort", key, async () => {
          open();
          await real().abort();
          world.multiparts.delete(uploadId);
        }),
    };
  }

  return {
    head: (key) => call("head", key, () => bucket.head(key)),
    get: (key, options) => call("get", key, () => bucket.get(key, options)),
    list: (options) => call("list", options.prefix, () => bucket.list(options)),
    put: (key, value, options) =>
      call("put", key, async () => {
        checkKey(key, options);
        world.peaks.bufferedBytes = Math.max(world.peaks.bufferedBytes, value.byteLength ?? 0);
        if (
          name === "STAGING" &&
          key.startsWith("uploads/") &&
          world.lastWriteAt.has(`${name}/${key}`)
        ) {
          world.violations.push(`the segment ${key} was written twice`);
        }
        const object = await rateLimited(key, () => bucket.put(key, value, options));
        world.counts.bytesWritten += object?.size ?? 0;
        return object;
      }),
    delete: (keys) =>
      call("delete", keys, () => {
        if (Array.isArray(keys) && keys.length > 1000) {
          world.violations.push("over 1,000 keys in one delete");
        }
        return bucket.delete(keys);
      }),
    createMultipartUpload: (key, options) =>
      call("createMultipartUpload", key, async () => {
        checkKey(key, options);
        const { uploadId } = await bucket.createMultipartUpload(key, options);
        world.multiparts.set(uploadId, { key, options, createdAt: Date.now(), parts: new Map() });
        return multipart(key, uploadId);
      }),
    resumeMultipartUpload: multipart,
  };
}

/** R2 does not say how large a part was, so the length is taken from where its stream was made. */
const lengths = new WeakMap();

globalThis.FixedLengthStream = class extends FixedLengthStream {
  constructor(length) {
    super(length);
    lengths.set(this.readable, length);
  }
};
