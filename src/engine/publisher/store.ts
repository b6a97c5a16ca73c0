import type { FileName } from "../../storage/buckets.ts";
import type { LockRequest } from "../calls/publisher.ts";
import { checkFormat, FORMAT_VERSION } from "../rules/format.ts";
import { Deliveries } from "./deliveries.ts";

export interface Lock extends LockRequest {
  /** By then its holder is taken for dead. */
  expiresAt: number;
}

/** The planned end of one version of the file. */
export interface Deletion extends FileName {
  stamp: string;
  dueAt: number;
}

/** A key's durable state. Most of the time it has none. */
export class PublisherStore {
  readonly deliveries: Deliveries;
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
    this.deliveries = new Deliveries(storage);
  }

  get lock(): Lock | undefined {
    return this.#get("lock");
  }

  set lock(lock: Lock | undefined) {
    this.#put("lock", lock);
  }

  get deletions(): Deletion[] {
    return this.#get("deletions") ?? [];
  }

  set deletions(deletions: Deletion[]) {
    this.#put("deletions", deletions.length > 0 ? deletions : undefined);
  }

  /** Sets the alarm for the next thing that is due or, if nothing is left, wipes the storage. */
  async scheduleAlarm(): Promise<void> {
    const storage = this.#storage;
    // A deletion needs the lock, so while that is held only its end matters.
    const { lock, deletions, deliveries } = this;
    const locking = lock ? [lock.expiresAt] : deletions.map(({ dueAt }) => dueAt);
    const times = [...locking, deliveries.nextDueAt()].filter((time) => time !== undefined);
    if (times.length > 0) await storage.setAlarm(Math.min(...times));
    else await Promise.all([storage.deleteAlarm(), storage.deleteAll()]);
  }

  #get<T>(key: string): T | undefined {
    checkFormat(this.#storage.kv.get("format"));
    return this.#storage.kv.get(key);
  }

  #put(key: string, value: unknown): void {
    const { kv } = this.#storage;
    if (value === undefined) kv.delete(key);
    else kv.put(key, value);
    if (kv.get("format") !== FORMAT_VERSION) kv.put("format", FORMAT_VERSION);
  }
}
