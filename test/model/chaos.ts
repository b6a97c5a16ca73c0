// A network, a bucket and a platform that misbehave, as a seeded generator tells them to.

import { runInDurableObject } from "cloudflare:test";
import { expect } from "vitest";
import {
  deploy,
  knownObjects,
  SECOND,
  send,
  sendCut,
  sendStalled,
  skipTime,
} from "../support/gateway.ts";
import { r2Error, world } from "../support/world.ts";

const lostReply = () => new Response("The reply was lost.", { status: 503 });

export class Chaos {
  /** Whether R2 has dropped a multipart upload, which a write-once upload may not survive. */
  hasDroppedMultipart = false;
  #hasRestarted = false;
  #stalled = [];
  #acknowledged = [];
  #background = [];

  constructor(random) {
    this.random = random;
    this.strength = random.pick([0.3, 1, 1, 2]);
  }

  #happens(probability) {
    return this.random.chance(probability * this.strength);
  }

  #restart(how) {
    this.#hasRestarted = true;
    return how();
  }

  /**
   * R2 cannot list multipart uploads, so one whose id was lost in a restart, before its first
   * use, is left to R2's own seven-day rule.
   */
  expireUnrecordedMultiparts() {
    for (const [id, { isUsed }] of world.multiparts) {
      if (this.#hasRestarted && !isUsed) world.multiparts.delete(id);
    }
  }

  async onR2({ when, method, crash, result }) {
    const isCrash = crash && this.#happens(0.02);
    if (isCrash || this.#happens(0.03)) {
      // Nobody ever learns this upload's id, so only R2's own seven-day rule can end it.
      if (method === "createMultipartUpload" && when === "after") {
        world.multiparts.delete(result.uploadId);
      }
      if (isCrash) this.#restart(crash);
      throw r2Error(this.random.pick([10001, 10043]));
    }
    if (this.#happens(0.05)) {
      await new Promise((resolve) => setTimeout(resolve, this.random.between(1, 15)));
    }
  }

  /** A client's `send`. `lateBytesCount` is for a protocol in which the last commit wins. */
  async send(request, { lateBytesCount }) {
    await this.#meanwhile();
    const response = await this.#deliver(request);
    if (response.status === 500) world.violations.push(`a 500: ${await response.clone().text()}`);
    if (response.ok && request.isChunk) {
      this.#acknowledged.push(request);
      for (const stalled of this.#stalled) {
        stalled.isOvertaken ||= !lateBytesCount && stalled.lane === laneOf(request);
      }
    }
    return this.#happens(0.08) ? lostReply() : response;
  }

  async #deliver(request) {
    const length = request.body?.length ?? 0;
    if (request.isChunk && length > 1 && this.#happens(0.2)) {
      const count = this.random.between(1, length - 1);
      if (this.random.chance(0.5)) await sendCut(request, count);
      else {
        this.#stalled.push({
          ...(await sendStalled(request, count)),
          lane: laneOf(request),
          left: length - count,
        });
      }
      return lostReply();
    }
    if (request.isCreation || !this.#happens(0.12)) return send(request);

    const twins = await Promise.all([send(request), send(request)]);
    if (twins.every(({ ok }) => ok) && !/tus|camli/.test(request.path)) {
      const [first, second] = await Promise.all(
        twins.map(async (twin) => [twin.headers.get("ETag"), await twin.clone().text()]),
      );
      expect(second, "a repeat has the same outcome").toEqual(first);
    }
    return twins.find(({ ok }) => ok) ?? twins[1];
  }

  /** What else goes on between two requests. */
  async #meanwhile() {
    const { random } = this;
    const inBackground = (promise) => this.#background.push(promise.catch(() => {}));
    if (this.#happens(0.1)) skipTime(random.pick([6 * SECOND, 120 * SECOND]));
    if (this.#happens(0.25)) this.#releaseOne();
    if (this.#happens(0.05) && this.#acknowledged.length > 0) {
      inBackground(send(random.pick(this.#acknowledged)));
    }
    if (this.#happens(0.04)) await this.#restart(deploy);
    for (const stub of knownObjects()) {
      // An alarm may ring late, early or twice.
      const rings = this.#happens(0.3) ? random.between(1, 2) : 0;
      for (let ring = 0; ring < rings; ring++) {
        inBackground(runInDurableObject(stub, (object) => object.alarm()));
      }
    }
    if (this.#happens(0.01) && world.multiparts.size > 0) {
      world.multiparts.clear();
      this.hasDroppedMultipart = true;
    }
  }

  #releaseOne() {
    const [stalled] = this.#stalled.splice(
      this.random.between(0, Math.max(0, this.#stalled.length - 1)),
      1,
    );
    if (!stalled) return;
    const rest = stalled.isOvertaken ? Buffer.alloc(stalled.left, 0xee) : undefined;
    this.#background.push(this.random.chance(0.3) ? stalled.cut() : stalled.resume(rest));
  }

  /** Lets everything that is still in flight come to its end. */
  async drain() {
    while (this.#stalled.length > 0) this.#releaseOne();
    await Promise.all(this.#background);
  }
}

/** Requests in one lane compete for the same place in one upload. */
const laneOf = ({ path, headers }) =>
  `${path} ${headers.UploadBatch ?? headers["Chunked-Upload-Token"]}`;
