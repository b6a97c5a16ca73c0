import { crc32 } from "node:zlib";
import { FORM_TYPE, formBody, split, wcsHash } from "../../support/bytes.ts";
import { b64 } from "../../support/keys.ts";
import { MiB } from "../platform/build.ts";
import { DAY, SECOND } from "../platform/clock.ts";
import { Client } from "./client.ts";

/** Where a client names its key. */
const PLACES = ["the token", "every request", "mkblk", "the first mkblk", "bput", "mkfile"];

export class WcsClient extends Client {
  pauses = [10 * SECOND, 8 * DAY];

  async upload() {
    const { random, data, world } = this;
    this.place = world.hasRivals ? random.pick(PLACES) : "every request";
    const hasBput = data.length > this.chunkSize && this.chunkSize < 4 * MiB;
    if (this.place === "bput" && !hasBput) this.place = "mkfile";
    this.batch = world.pickBatch(this);
    this.days = random.chance(0.15) ? 1 : undefined;
    this.isUnsized = random.chance(0.2);
    this.begin(`WCS with its key in ${this.place}`, this.days && "WCS with a deadline");
    this.intent.deleteAfter = this.days * DAY;
    // An empty file's mkfile can start an upload by itself.
    this.intent.isRepeatable = data.length === 0;

    const hasBlocks = data.length > 0 || this.place.endsWith("mkblk") || random.chance(0.5);
    const blocks = hasBlocks ? split(data, random.pick([4 * MiB, 8 * MiB, 12 * MiB])) : [];
    const list = [];
    await this.inLanes(blocks, async (block, index) => {
      list[index] = await this.#sendBlock(block, index);
    });
    await this.#makeFile(list);
    if (this.days) world.atEnd(() => this.#checkDeleted());
  }

  cancelRequest() {
    // A late copy would cancel the batch's next upload.
    return { ...this.#request("/mkfile", "mkblk"), method: "DELETE", copies: "now" };
  }

  #request(path, call) {
    const scope = this.place === "the token" ? `uploads:${this.key}` : "uploads";
    const headers = { Authorization: this.token({ scope }), UploadBatch: this.batch };
    const namesKey =
      this.place === "every request" ||
      this.place === call ||
      (this.place === "mkblk" && call === "the first mkblk");
    if (namesKey) headers.Key = b64(this.key);
    return { method: "POST", path, headers };
  }

  async #sendBlock(block, index) {
    let last;
    for (const body of split(block, this.chunkSize)) {
      if (this.intent.openAt < this.model.now) await this.betweenChunks();
      const make = (bytes) => {
        const request = last
          ? this.#request(`/bput/${last.ctx}/${last.offset}`, "bput")
          : this.#request(
              `/mkblk/${block.length}/${index}`,
              index === 0 ? "the first mkblk" : "mkblk",
            );
        return { ...request, body: bytes, isChunk: true, isUnsized: this.isUnsized };
      };
      if (body.length > 0 && this.random.chance(0.05)) await this.#sendWrongBytes(make, body);
      const reply = JSON.parse((await this.persist(() => make(body))).text);
      if (reply.crc32 !== crc32(body)) throw new Error(`${this.name} got a wrong CRC-32.`);
      last = reply;
      if (index === 0) this.intent.openAt = Math.min(this.intent.openAt, this.model.now);
    }
    return last.ctx;
  }

  /** The client sees from the reply's CRC-32 that its chunk was damaged, and sends it again. */
  async #sendWrongBytes(make, body) {
    this.platform.count("a WCS chunk is replaced");
    await this.link.send({ ...make(body.map((byte) => byte ^ 1)), copies: "none" });
    await this.link.drain();
  }

  async #makeFile(list) {
    await this.persist(() => {
      const request = this.#request(`/mkfile/${this.data.length}`, "mkfile");
      if (this.days) request.headers.Deadline = `${this.days}`;
      const body = Buffer.from(list.join(","));
      return this.finishing({ ...request, body }, (reply) => this.check(reply, reply.text));
    });
  }

  check(reply, json) {
    const { hash, key } = JSON.parse(json);
    if (hash !== wcsHash(this.data, 4 * MiB)) this.platform.fail(`${this.name} got a wrong hash.`);
    this.succeeded(reply, key);
  }

  #checkDeleted() {
    const authors = this.model.current(this.key)?.authors ?? [];
    if (authors.length === 1 && authors[0].intent === this.intent) {
      this.platform.fail(`${this.name}'s file outlived its deadline.`);
    }
  }
}

/** Two files in a row under one batch, while late copies of the first one's requests still come. */
export class WcsBatchReuser {
  constructor(world, name) {
    this.clients = ["a", "b"].map((letter) => new WcsClient(world, name + letter));
  }

  async play() {
    const [first, second] = this.clients;
    if (first.key === second.key) return first.play();
    for (const client of this.clients) {
      Object.assign(client, { wantedBatch: `batch of ${first.name}`, fate: "finish" });
      await client.play();
    }
  }
}

export class WcsFormClient extends WcsClient {
  async upload() {
    this.begin("WCS form");
    this.intent.isRepeatable = true;
    const fields = [
      { name: "token", data: this.token() },
      { name: "key", data: this.key },
      { name: "file", filename: "file", data: this.data },
    ];
    const request = {
      method: "POST",
      path: "/file/upload",
      headers: { "Content-Type": FORM_TYPE },
      body: formBody(fields),
      isChunk: true,
      isUnsized: this.random.chance(0.3),
    };
    const check = (reply) => this.check(reply, Buffer.from(reply.text, "base64").toString());
    await this.persist(() => this.finishing(request, check));
  }
}
