// The application behind the gateway. Its hooks are slow and fail, and it checks invariant 8:
// every finished file is announced at least once, under one id, and no other file ever is.

import { hash } from "../support/bytes.ts";
import { SECOND } from "./platform/clock.ts";

const WEBHOOK = { WEBHOOK_URL: "https://app.test/hook", WEBHOOK_SECRET: "whsec_c2VjcmV0" };

export class Application {
  /** The events that were taken in, by id. */
  #events = new Map();
  #heard = [];
  /** The ids whose result a client has seen. */
  #answered = new Set();
  #approved = new Set();
  #platform;
  #model;

  /** `kind` is "hooks", "a webhook" or "no listener". */
  constructor({ platform, model }, kind) {
    this.#platform = platform;
    this.#model = model;
    this.kind = kind;
    this.failureRate = platform.faults.r2 === undefined ? 0 : platform.random.pick([0, 0.2, 0.6]);
    platform.count(`an application with ${kind}`);
    platform.onFetch = async (_, { body }) => {
      const result = await this.#finish(JSON.parse(body).data).catch(() => undefined);
      return result ? Response.json(result) : new Response(null, { status: 500 });
    };
  }

  get vars() {
    return this.kind === "a webhook" ? WEBHOOK : {};
  }

  get hooks() {
    if (this.kind !== "hooks") return {};
    return {
      onUploadCreate: (upload) => this.#create(upload),
      onUploadFinish: (file) => this.#finish(file),
    };
  }

  /** Checks the `X-Upload-Result` of a reply that ended the intent's upload. */
  checkResult(intent, { headers, text }) {
    const header = headers.get("X-Upload-Result");
    // A slow Complete or copy has sent its headers before the file is there.
    if (intent.isBlob || text.includes("?>\n <")) return;
    if (!header) {
      if (!/CompleteMultipart|CopyObject/.test(text))
        this.#platform.fail(`${intent.name} got no result.`);
      return;
    }
    const { key, size, result } = JSON.parse(Buffer.from(header, "base64url"));
    const file = result && this.#events.get(result.id)?.file;
    if (!intent.mayUse(key) || size !== intent.data.length || (result && file?.key !== key)) {
      this.#platform.fail(`${intent.name} got the result of another file.`);
    }
    if (result) this.#answered.add(result.id);
    if (result) this.#platform.count("a client gets the application's answer");
  }

  checkAllAnnounced() {
    if (this.kind === "no listener") return;
    // A file that is written again after a crash may take another name, and keeps its id.
    const events = [...Map.groupBy(this.#heard, ({ file }) => file.id + file.key).values()].map(
      ([first]) => first,
    );
    for (const version of [...this.#model.versions.values()].flat()) {
      const intents = version.authors.map(({ intent }) => intent);
      if (intents.some((intent) => !intent || intent.isBlob)) continue;
      const own = events.filter(
        ({ file, bytes }) => file.key === version.key && bytes.equals(version.bytes),
      );
      // Nothing can find a file that was deleted before anybody knew of it.
      const isUnseen = version.isDeleted && !intents.some((intent) => intent.hasSucceeded);
      if (own.length === 0 && !isUnseen) {
        this.#platform.fail(`${version.key}, as ${intents[0].name} wrote it, was never announced.`);
      }
      const isOneUpload =
        version.bytes.length > 0 && !intents.some((intent) => intent.isRepeatable);
      if (isOneUpload && own.filter(({ file }) => !file.isDraft).length > 1) {
        this.#platform.fail(`${intents[0].name}'s file was announced under two ids.`);
      }
    }
  }

  async #create({ id }) {
    const platform = this.#platform;
    await platform.clock.sleep(platform.latency());
    if (platform.happens("onUploadCreate throws", this.failureRate / 4))
      throw new Error("No luck.");
    this.#approved.add(id);
    return { metadata: { approvedAs: id } };
  }

  async #finish(file) {
    const platform = this.#platform;
    const { id, key, size, etag, metadata, isDraft } = file;
    platform.trace(
      `the application hears of ${key}, ${size} bytes, as ${hash("md5", id).slice(0, 6)}`,
    );
    const version = this.#model.versions.get(key)?.find((stored) => stored.etag === etag);
    if (version?.bytes.length !== size) platform.fail(`An event tells of a ${key} that never was.`);
    if (this.#answered.has(id))
      platform.fail("An event came again after its answer was given out.");
    if (
      this.kind === "hooks" &&
      !isDraft &&
      (metadata.approvedAs !== id || !this.#approved.has(id))
    ) {
      platform.fail(`${key} was stored without the answer of onUploadCreate.`);
    }
    const earlier = this.#events.get(id);
    if (earlier && earlier.file.etag !== etag)
      platform.fail("Two files were announced under one id.");

    await platform.clock.sleep(platform.random.chance(0.05) ? 15 * SECOND : platform.latency());
    if (platform.happens("the application fails", this.failureRate)) throw new Error("No luck.");
    this.#events.set(id, { file, bytes: version?.bytes });
    this.#heard.push({ file, bytes: version?.bytes });
    // A crash here loses the answer of an application that has done its work.
    await platform.clock.sleep(platform.latency());
    return { id };
  }
}
