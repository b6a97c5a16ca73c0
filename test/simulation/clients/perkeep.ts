import { blobPart, blobRef, formBody } from "../../support/bytes.ts";
import { blobForm } from "../../support/clients.ts";
import { basic } from "../../support/keys.ts";
import { MiB } from "../platform/build.ts";
import { Client, kindOf } from "./client.ts";

const ROOT = "/bs/uploads/camli";
const FORM_END = "\r\n--boundary--\r\n".length;
const MAX_DROPPED_BYTES = MiB / 4;
/** It is read like any blob, and leaves nothing for the model to follow. */
const WRONG_BLOB = blobPart(Buffer.from("these bytes"), blobRef(Buffer.from("other bytes")));

const isStored = (reply) => kindOf(reply) === "ok" && !reply.text.includes('"received":[]');

export class PerkeepClient extends Client {
  async upload() {
    const ref = blobRef(this.data);
    const isForm = this.random.chance(0.6);
    Object.assign(this, { key: `.chunkgate/blobs/${ref}`, policy: "replace" });
    this.begin(`Perkeep ${isForm ? "form" : "PUT"}`);
    Object.assign(this.intent, { isRepeatable: true, isBlob: true });
    const laterParts = this.random.chance(0.5) ? [WRONG_BLOB] : [];
    const request = isForm ? this.#form(ref, this.data, laterParts) : this.#put(ref);
    if (this.data.length > 0) await this.sendDamaged(request, (reply) => !isStored(reply));
    if (isForm && this.world.resumesBlobs && this.random.chance(0.6))
      return this.#uploadWithResumes(ref);
    const reply = await this.persist(() => this.#storing(request));
    if (!isStored(reply)) this.refused(reply);
  }

  /** The first few requests are cut, and each goes on from what stat offers. */
  async #uploadWithResumes(ref) {
    const { random, platform } = this;
    const cuts = random.between(1, 3);
    let kept = 0;
    for (let tries = 0; ; tries++) {
      const { resumeKey = ref, size = 0 } = (await this.#findPartial(ref)) ?? {};
      if (size < kept)
        platform.fail(`${this.name} was offered ${size} bytes, not the ${kept} that arrived.`);
      const rest = this.data.subarray(size);
      const request = this.#form(resumeKey, rest);
      if (size > 0 && rest.length > 0 && !this.world.isOnlyLinkFaulty) {
        // Where the blob is whole already, the bytes under a resume key are not looked at.
        await this.sendDamaged(
          request,
          (reply) => !isStored(reply) || this.model.current(this.key),
        );
      }
      if (tries < cuts) {
        kept = await this.#sendCut(request, size, rest.length);
        if (this.fate === "abandon") await this.betweenChunks();
        continue;
      }
      const reply = await this.link.send(this.#storing(request));
      if (isStored(reply) && size > 0) platform.count("a Perkeep blob is resumed");
      if (isStored(reply)) return;
      kept = 0;
      const isStale = reply.text.includes("out of date");
      if (!isStale && kindOf(reply) !== "passing") this.refused(reply);
      await this.backOff(tries);
    }
  }

  /** Gives the size that stat must offer next, if nothing but the link can fail. */
  async #sendCut(request, size, length) {
    const { random, world } = this;
    const count = random.between(0, length);
    const cutAt = request.body.length - length - FORM_END + count;
    const death = world.isOnlyLinkFaulty ? "with a close" : undefined;
    let wasBusy = false;
    const storing = this.#storing(request);
    const onReply = (reply) => {
      wasBusy = reply.status === 503;
      storing.onReply?.(reply);
    };
    await this.link.send({ ...storing, cutAt, death, onReply });
    if (!world.isOnlyLinkFaulty && random.chance(0.5)) return 0;
    await this.link.drain();
    // The form's reader holds back what may be the start of a boundary.
    const arrived = size + count - FORM_END;
    return world.isOnlyLinkFaulty && !wasBusy && arrived > MAX_DROPPED_BYTES ? arrived : 0;
  }

  async #findPartial(ref) {
    const headers = { Authorization: basic(this.accessKey) };
    const path = `${ROOT}/stat?camliversion=1&blob1=${ref}`;
    const { text } = await this.persist(() => ({ method: "GET", path, headers }));
    const partials = JSON.parse(text).alreadyHavePartially ?? [];
    return partials.find(
      ({ size, partBlobRef }) => partBlobRef === blobRef(this.data.subarray(0, size)),
    );
  }

  #storing(request) {
    return this.finishing(request, (reply) => isStored(reply) && this.succeeded(reply));
  }

  #put(ref) {
    const headers = { Authorization: basic(this.accessKey) };
    return { method: "PUT", path: `${ROOT}/${ref}`, headers, body: this.data, isChunk: true };
  }

  #form(name, data, laterParts = []) {
    const part = blobPart(data, name);
    const damageAt = formBody([part]).length - FORM_END - data.length;
    return { ...blobForm([part, ...laterParts], this.accessKey), damageAt, isChunk: true };
  }
}
