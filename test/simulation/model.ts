// What each key may hold. It watches the bucket, and knows only what clients sent and were told.

import { crc32Of, hash } from "../support/bytes.ts";
import { SECOND } from "./platform/clock.ts";

/** How long a write that was already on its way may take to land. */
const GRACE = 8 * SECOND;

/** One client's wish to store one file. */
export class Intent {
  /** Set once a request that may end the upload has been sent. */
  mayFinish = false;
  /** Whether a repeated request is a new upload, which may write the file again. */
  isRepeatable = false;
  /** A tus final upload. Once its file has been replaced, a repeat is a new upload. */
  isJoin = false;
  /** The contents that the gateway may publish on a guess. */
  drafts = [];
  /** The first request was sent at `beganAt`, and the upload certainly existed at `openAt`. */
  beganAt;
  openAt = Number.POSITIVE_INFINITY;
  /** When the client was told that it is done, or cancelled. */
  endedAt = Number.POSITIVE_INFINITY;
  /** When a chunk failed, if no other has been sent since. */
  chunkFailedAt = Number.POSITIVE_INFINITY;
  deleteAfter;
  /** The ETag that the key must hold for the file to be written. */
  ifMatch;

  /** `policy` is replace, refuse or rename. */
  constructor({ name, key, data, policy, accessKey }) {
    Object.assign(this, { name, key, data, policy, accessKey });
  }

  mayUse(key) {
    return (
      key === this.key || (this.policy === "rename" && key.replace(/\(\d+\)/, "") === this.key)
    );
  }
}

export class Model {
  intents = [];
  /** By key, oldest first. A version has its `bytes`, and the `authors` who may have written it. */
  versions = new Map();
  /** When each access key was removed. */
  revokedAt = new Map();
  deletedKeys = new Set();
  lockedKeys = new Set();
  hasLostMultipart = false;
  #platform;

  constructor(platform) {
    this.#platform = platform;
  }

  get now() {
    return this.#platform.clock.now;
  }

  /** A file that was there before the history. */
  preload(key, bytes) {
    this.#add(key, { bytes, authors: [{ isDraft: false }], etag: hash("md5", bytes) });
  }

  /** Invariant 2: judges a change to the bucket. Without an `object` it is a deletion. */
  observe(key, object) {
    const { bytes, head } = object ?? {};
    const previous = this.current(key);
    if (!bytes) {
      const isDue = ({ intent }) => this.now + GRACE >= intent?.beganAt + intent?.deleteAfter;
      if (!this.deletedKeys.has(key) && !previous.authors.some(isDue)) {
        this.#platform.fail(`${key} was deleted, and nobody had asked for that.`);
      }
      Object.assign(previous, { until: this.now, isDeleted: true });
      return;
    }
    for (const intent of this.intents) {
      if (intent.isJoin && this.wasReplaced(intent)) intent.isRepeatable = true;
    }
    const candidates = this.intents.flatMap((intent) => [
      ...(intent.mayFinish && intent.data.equals(bytes) ? [{ intent, isDraft: false }] : []),
      ...(intent.drafts.some((draft) => draft.equals(bytes)) ? [{ intent, isDraft: true }] : []),
    ]);
    const objections = candidates.map((author) => this.#objection(author, key, bytes, previous));
    const authors = candidates.filter((_, index) => !objections[index]);
    const what = `${bytes.length} bytes (${hash("md5", bytes).slice(0, 6)})`;
    this.#platform.trace(`= ${key} now holds ${what}`, authors.map(describe).join(" or "));
    if (authors.length === 0) {
      const reasons = candidates.map((author, index) => `${describe(author)} ${objections[index]}`);
      this.#platform.fail(`${key} got ${what}: ${reasons.join("; ") || "no client's file"}.`);
    }
    if (authors.length === 1 && authors[0].isDraft) this.#platform.count("a draft is published");
    this.#checkChecksum(key, bytes, head.customMetadata["chunkgate-checksum"]);
    if (previous) previous.until = this.now;
    this.#add(key, { bytes, authors, etag: head.customMetadata["chunkgate-etag"] ?? head.etag });
  }

  current(key) {
    const last = this.versions.get(key)?.at(-1);
    return last?.until === Number.POSITIVE_INFINITY ? last : undefined;
  }

  /** Invariant 3: whether the intent's file was at a key of its own at some time since `since`. */
  wasStored(intent, since, key) {
    return this.#versionsFor(intent, since).some(
      (version) => version.bytes.equals(intent.data) && version.key === (key ?? version.key),
    );
  }

  /** Whether a file stood in the intent's way at some time since it began. */
  hadConflict(intent) {
    const isInTheWay = (author, { at }) =>
      author.intent === intent ? intent.isRepeatable : !author.isDraft || at <= intent.openAt;
    return this.#versionsFor(intent, intent.beganAt).some((version) =>
      version.authors.some((author) => isInTheWay(author, version)),
    );
  }

  /** Whether a file that the intent's drafts may not replace was at its key. */
  hadRival(intent) {
    const isWeak = ({ bytes, at }, author) =>
      author.isDraft && bytes.length === 0 && at > intent.openAt;
    const isOld = ({ at }) => intent.policy === "replace" && at < intent.beganAt;
    return this.#versionsFor(intent, intent.beganAt).some((version) =>
      version.authors.some(
        (author) => author.intent !== intent && !isWeak(version, author) && !isOld(version),
      ),
    );
  }

  /** Whether the intent's file was stored, and is no longer at its key. */
  wasReplaced(intent) {
    return this.#versionsFor(intent, intent.beganAt).some(
      ({ bytes, until }) => bytes.equals(intent.data) && until <= this.now,
    );
  }

  /** Whether the key lacked the ETag that the intent asks for, at some time since it began. */
  hadOtherEtag(intent) {
    const current = this.current(intent.key);
    return current?.etag !== intent.ifMatch || current.at >= intent.beganAt;
  }

  #meetsIfMatch(intent, key, previous) {
    if (previous?.authors.some((author) => author.intent === intent)) return true;
    // A delete takes no lock, so it may land between the check and the write.
    const last = this.versions.get(key)?.at(-1);
    return last?.etag === intent.ifMatch && this.now <= last.until + GRACE;
  }

  #checkChecksum(key, bytes, checksum) {
    if (checksum === undefined) return;
    this.#platform.count("a file keeps a checksum");
    if (checksum !== `crc32:${crc32Of(bytes)}`) this.#platform.fail(`${key} has a wrong checksum.`);
  }

  #objection({ intent, isDraft }, key, bytes, previous) {
    if (!intent.mayUse(key)) return `is for ${intent.key}`;
    // A request that began before the key was removed may still end.
    const revokedAt = this.revokedAt.get(intent.accessKey.id);
    const grace = isDraft ? SECOND : intent.isRepeatable ? 20 * GRACE : GRACE;
    if (this.now > revokedAt + grace) return "was revoked";
    if (this.now > intent.endedAt + GRACE && !intent.isRepeatable && bytes.length > 0) {
      return "had already ended";
    }
    if (isDraft && this.now > intent.chunkFailedAt + GRACE / 2) return "follows a failed chunk";
    if (intent.ifMatch && !this.#meetsIfMatch(intent, key, previous)) return "fails its If-Match";
    if (!previous) return undefined;
    const isOwn = previous.authors.some((author) => author.intent === intent);
    const isLaterDraft =
      previous.authors.some((author) => author.isDraft) && previous.at >= intent.beganAt;
    if (!isDraft) {
      return intent.policy === "replace" || isOwn || isLaterDraft ? undefined : "may not overwrite";
    }
    if (bytes.length === 0 && previous.bytes.length > 0) return "is empty, and replaces a file";
    if (isOwn || (isLaterDraft && previous.bytes.length === 0)) return undefined;
    if (intent.policy === "replace" && previous.at <= intent.openAt) return undefined;
    return "replaces a file that came after it began";
  }

  #versionsFor(intent, since) {
    const all = [...this.versions].flatMap(([key, list]) => (intent.mayUse(key) ? list : []));
    return all.filter(({ until }) => until >= since);
  }

  #add(key, version) {
    const list = this.versions.get(key) ?? [];
    list.push({ ...version, key, at: this.now, until: Number.POSITIVE_INFINITY });
    this.versions.set(key, list);
  }
}

const describe = ({ intent, isDraft }) => `${intent.name}'s ${isDraft ? "draft" : "file"}`;
