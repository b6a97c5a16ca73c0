import { crc32 } from "node:zlib";
import { hash, multipartEtag, split } from "../../support/bytes.ts";
import { completeXml } from "../../support/clients.ts";
import { pathOf, signed } from "../../support/keys.ts";
import { DAY, SECOND } from "../platform/clock.ts";
import { Client } from "./client.ts";

/** 100 KiB, shrunk. */
const MIN_PART_BYTES = 100;

const DIGESTS = {
  "Content-MD5": (body) => hash("md5", body, "base64"),
  "x-amz-content-sha256": (body) => hash("sha256", body),
  "x-amz-checksum-crc32": (body) =>
    Buffer.from(crc32(body).toString(16).padStart(8, "0"), "hex").toString("base64"),
};

class S3Client extends Client {
  static policies = ["replace", "refuse"];

  request(method, query, { headers, ...rest } = {}) {
    const path = pathOf(this.key) + (query && `?${query}`);
    const dated = { Date: new Date(this.model.now).toUTCString(), ...headers };
    return signed(
      { method, path, headers: dated, ...rest },
      { key: this.accessKey, scheme: "AWS" },
    );
  }

  /** A PUT of `body` under one of the digests. */
  put(query, body, headers) {
    const name = this.random.pick(Object.keys(DIGESTS));
    const isUnsized = this.random.chance(0.15);
    const all = { ...headers, [name]: DIGESTS[name](body) };
    return this.request("PUT", query, { headers: all, body, isChunk: true, isUnsized });
  }

  get condition() {
    return this.policy === "refuse" ? { "If-None-Match": "*" } : {};
  }
}

export class S3MultipartClient extends S3Client {
  pauses = [10 * SECOND, 8 * DAY];

  async upload() {
    const isUnequal = this.random.chance(0.4);
    this.begin(`S3 with ${isUnequal ? "unequal" : "equal"} parts`);
    const { text } = await this.persist(() => this.request("POST", "uploads"));
    this.intent.openAt = this.model.now;
    this.query = `uploadId=${/<UploadId>(.*?)</.exec(text)[1]}`;

    const size = Math.max(this.chunkSize, MIN_PART_BYTES);
    const parts = isUnequal ? this.#unequalParts(size) : split(this.data, size);
    const listed = [];
    await this.inLanes(parts, async (part, index) => {
      await this.betweenChunks();
      const put = () => this.put(`partNumber=${index + 1}&${this.query}`, part);
      listed[index] = [index + 1, (await this.persist(put)).headers.get("ETag")];
      // A re-send that fails must leave the part as it was.
      await this.sendDamaged(put());
    });
    const check = (reply) => {
      if (!reply.text.replaceAll("&quot;", '"').includes(multipartEtag(parts))) {
        this.platform.fail(`${this.name} got a wrong ETag.`);
      }
      this.succeeded(reply);
    };
    const complete = { headers: this.condition, body: Buffer.from(completeXml(listed)) };
    await this.persist(() => this.finishing(this.request("POST", this.query, complete), check));
  }

  cancelRequest() {
    return this.request("DELETE", this.query);
  }

  #unequalParts(size) {
    const parts = [];
    for (let at = 0; at < this.data.length || parts.length === 0; at += parts.at(-1).length) {
      const length = this.random.between(Math.max(MIN_PART_BYTES, size >> 1), size);
      parts.push(this.data.subarray(at, at + length));
    }
    return parts;
  }
}

export class S3PutClient extends S3Client {
  async upload() {
    this.begin("S3 PutObject");
    this.intent.isRepeatable = true;
    const put = () => this.put("", this.data, this.condition);
    await this.sendDamaged(put());
    await this.persist(() => this.finishing(put()));
  }
}

export class S3DeleteClient extends S3Client {
  async upload() {
    this.begin("S3 DeleteObject");
    await this.platform.clock.sleep(this.random.between(0, 20 * SECOND));
    this.model.deletedKeys.add(this.key);
    await this.persist(() => this.request("DELETE", ""));
  }
}
