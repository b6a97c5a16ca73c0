import { blobPart, blobRef, FORM_TYPE, formBody } from "../../support/bytes.ts";
import { basic } from "../../support/keys.ts";
import { Client, kindOf } from "./client.ts";

const ROOT = "/bs/uploads/camli";

export class PerkeepClient extends Client {
  async upload() {
    const ref = blobRef(this.data);
    const isForm = this.random.chance(0.6);
    Object.assign(this, { key: `.chunkgate/blobs/${ref}`, policy: "replace" });
    this.begin(`Perkeep ${isForm ? "form" : "PUT"}`);
    Object.assign(this.intent, { isRepeatable: true, isBlob: true });
    const request = isForm ? this.#form(ref) : this.#put(ref);
    const isStored = (reply) => kindOf(reply) === "ok" && !reply.text.includes('"received":[]');
    if (this.data.length > 0) await this.sendDamaged(request, (reply) => !isStored(reply));
    const check = (reply) => isStored(reply) && this.succeeded(reply);
    const reply = await this.persist(() => this.finishing(request, check));
    if (!isStored(reply)) this.refused(reply);
  }

  #put(ref) {
    const headers = { Authorization: basic(this.accessKey) };
    return { method: "PUT", path: `${ROOT}/${ref}`, headers, body: this.data, isChunk: true };
  }

  #form(ref) {
    const headers = { Authorization: basic(this.accessKey), "Content-Type": FORM_TYPE };
    const body = formBody([blobPart(this.data, ref)]);
    const damageAt = body.indexOf(this.data);
    return { method: "POST", path: `${ROOT}/upload`, headers, body, damageAt, isChunk: true };
  }
}
