import { DurableObject } from "cloudflare:workers";
import { allows, findAccessKey } from "../auth/access.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { type Reason, Refusal } from "../refusal.ts";
import { readSettings } from "../settings.ts";
import type { Range } from "../storage/segments.ts";
import { MINUTE_MS, SECOND_MS } from "../units.ts";
import { admit, requireOpen } from "./admit.ts";
import { commit, release } from "./commit.ts";
import type { Workshop } from "./finish.ts";
import { borrow, lend } from "./join.ts";
import { announce, close, dropMultipart, end, start } from "./lifecycle.ts";
import { MAX_TRACKS } from "./limits.ts";
import { Multiparts } from "./multipart.ts";
import { Mutex } from "./mutex.ts";
import { isFinished, type OpenUpload, statusOf } from "./state.ts";
import { Store } from "./store.ts";
import type { Report, Ticket } from "./ticket.ts";
import type {
  ChunkIntent,
  FinishOrder,
  Receipt,
  Status,
  Track,
  UploadSpec,
  Written,
} from "./types.ts";
import { expiryOf, nextDueAt, step } from "./upkeep.ts";

const MAX_BACKOFF_MS = 10 * MINUTE_MS;

export type Caller = {
  requestId: string;
  /** The access key that signed the request, where the upload's name alone is not enough. */
  owner: string | undefined;
};

/** Refusals cross the call as values: thrown, they would lose their type and be logged. */
export type Result<T> = { value: T } | { reason: Reason; message: string };

/**
 * One per upload. It decides and records, and a chunk's bytes never pass through it. `Upload`
 * is its face in the Worker. Every method can be called again after a lost reply.
 */
export class UploadSession extends DurableObject<Env> {
  readonly #store = new Store(this.ctx.storage);
  readonly #shop: Workshop = {
    env: this.env,
    store: this.#store,
    multiparts: new Multiparts(this.env, this.#store),
  };
  /** Held for each step of background work, so that nothing is deleted while it is being read. */
  readonly #working = new Mutex();
  #alarmAt = Number.POSITIVE_INFINITY;
  #failedSteps = 0;

  create(caller: Caller, spec: UploadSpec): Promise<Result<Status>> {
    return this.#serve(caller, async () => {
      if (!this.#store.upload && this.#store.ended?.how === "finished") return this.#status();
      const { marker } = this.#begin(caller, spec, (upload) => upload.spec);
      await this.#arm();
      if (marker) await this.env.STAGING.put(marker.key, "", { customMetadata: marker.metadata });
      return this.#status();
    });
  }

  status(caller: Caller): Promise<Result<Status>> {
    return this.#serve(caller, () => this.#status());
  }

  tracks(caller: Caller, from: number, limit: number): Promise<Result<Track[]>> {
    return this.#serve(caller, () =>
      this.#update(caller, () => this.#store.tracks.list(from, limit)),
    );
  }

  admit(caller: Caller, intent: ChunkIntent): Promise<Result<Ticket>> {
    return this.#serve(caller, async () => {
      const change = (upload: OpenUpload): Ticket => admit(this.#store, upload, intent);
      const ticket = intent.create
        ? this.#begin(caller, intent.create, change)
        : this.#update(caller, change);
      if (ticket.cells.length === 0) return ticket;
      await this.#arm();
      // Streaming into parts only saves work, so the chunk goes ahead without it.
      const multipart = await this.#shop.multiparts
        .ensure()
        .catch((error) => logFault(error, caller));
      return multipart && !this.#store.upload?.closing ? { ...ticket, multipart } : ticket;
    });
  }

  /** Commits what a request has stored, or has it thrown away. */
  report(caller: Caller, report: Report): Promise<Result<Written | undefined>> {
    return this.#serve(caller, () => {
      const store = this.#store;
      if (store.upload?.id !== report.uploadId) {
        const strays = store.isBlank ? [] : report.slices.filter((slice) => slice.isStaged);
        for (const { segment } of strays) store.chores.add("object", segment);
        throw store.whyNotOpen();
      }
      store.update((upload) => {
        // During the finish, "gone" may mean "completed". The finish finds out which.
        const isCurrent = report.multipartId === upload.multipart?.id && !upload.closing;
        if (report.isMultipartGone && isCurrent) dropMultipart(store, upload);
      });
      if (report.kind === "failed")
        return void store.update((upload) => release(store, upload, report));
      try {
        return this.#update(caller, (upload) => commit(store, upload, report));
      } catch (error) {
        if (store.upload) store.update((upload) => release(store, upload, report));
        throw error;
      }
    });
  }

  /** The tracks to prepare a finish from, or nothing if that finish is done or under way. */
  review(
    caller: Caller,
    request: string,
    create?: UploadSpec,
  ): Promise<Result<Track[] | undefined>> {
    return this.#serve(caller, () => {
      const { ended, upload, tracks } = this.#store;
      if (ended?.finish?.request === request || upload?.closing?.request === request)
        return undefined;
      const list = (current: OpenUpload): Track[] => {
        requireOpen(current);
        return tracks.list(0, MAX_TRACKS);
      };
      return create ? this.#begin(caller, create, list) : this.#update(caller, list);
    });
  }

  /** Starts the finish if given an order, and takes one step of it. No receipt means: call again. */
  finish(
    caller: Caller,
    request: string,
    order?: FinishOrder,
  ): Promise<Result<Receipt | undefined>> {
    return this.#serve(caller, async () => {
      if (order && !this.#receipt(request)) {
        this.#update(caller, (upload) => {
          if (upload.closing?.request === request && !upload.closing.isDraft) return;
          requireOpen(upload);
          close(this.#store, upload, request, order);
        });
        await this.#arm();
      }
      return this.#working.run(async () => {
        if (this.#store.upload?.closing) await step(this.#shop);
        return this.#outcome(request);
      });
    });
  }

  /** Keeps the first reply given for a finish, and returns it. */
  remember(caller: Caller, request: string, reply: string): Promise<Result<string>> {
    return this.#serve(caller, () => {
      const ended = this.#store.ended;
      if (ended?.finish?.request !== request) return reply;
      ended.finish.receipt.reply ??= reply;
      this.#store.ended = ended;
      return ended.finish.receipt.reply;
    });
  }

  abort(caller: Caller, evenIfFinished: boolean): Promise<Result<void>> {
    return this.#serve(caller, () =>
      this.#working.run(async () => {
        const { upload: open, ended } = this.#store;
        if (!open && ended && (ended.how === "aborted" || (evenIfFinished && isFinished(ended)))) {
          this.#store.ended = { ...ended, how: "aborted", finish: undefined };
          return;
        }
        this.#update(caller, (upload) => end(this.#store, upload, "aborted"));
        await this.#arm();
        await step(this.#shop).catch((error) => logFault(error, caller));
      }),
    );
  }

  lend(caller: Caller, offset: number): Promise<Result<Range[]>> {
    return this.#serve(caller, () =>
      this.#update(caller, (upload) => lend(this.#store, upload, offset)),
    );
  }

  borrow(caller: Caller, source: string, offset: number, ranges: Range[]): Promise<Result<void>> {
    return this.#serve(caller, () =>
      this.#update(caller, (upload) => borrow(this.#store, upload, source, offset, ranges)),
    );
  }

  /** Ends an upload whose bytes another has published. */
  async retire(): Promise<void> {
    if (this.#store.upload) this.#store.update((upload) => end(this.#store, upload, "joined"));
    await this.#arm();
  }

  override alarm(): Promise<void> {
    return this.#working.run(async () => {
      const { storage } = this.ctx;
      // The platform gives up on an alarm after six crashes, so each run first sets the next.
      await this.#setAlarm(Date.now() + MAX_BACKOFF_MS);
      try {
        if (!this.#store.isBlank) await step(this.#shop);
        this.#failedSteps = 0;
        const dueAt = this.#store.isBlank ? undefined : nextDueAt(this.#store);
        if (dueAt !== undefined) return await this.#setAlarm(dueAt);
        this.#alarmAt = Number.POSITIVE_INFINITY;
        await Promise.all([storage.deleteAlarm(), storage.deleteAll()]);
      } catch (error) {
        const upload = this.#store.upload;
        logFault(error, { requestId: upload?.requestId, upload: upload?.id });
        const backoffMs = Math.min(SECOND_MS * 2 ** this.#failedSteps++, MAX_BACKOFF_MS);
        await this.#setAlarm(Date.now() + backoffMs);
      }
    });
  }

  async #serve<T>(caller: Caller, work: () => T | Promise<T>): Promise<Result<T>> {
    try {
      this.#authorize(caller);
      const result = work();
      // Set in the same write as the change that needs it, where the work is synchronous.
      if (!(result instanceof Promise)) await this.#arm();
      return { value: await result };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return { reason: error.reason, message: error.message };
    } finally {
      await this.#arm();
    }
  }

  #authorize(caller: Caller): void {
    if (this.#store.isBlank) return;
    const record = this.#store.upload?.spec ?? this.#store.ended;
    if (!record) return;
    if (caller.owner !== undefined && caller.owner !== record.owner) {
      throw new Refusal("forbidden", "Another access key started this upload.");
    }
    const settings = readSettings(this.env);
    const key = findAccessKey(settings, record.owner);
    if (!key || !allows(key, record.bucket, "write") || !settings.buckets.includes(record.bucket)) {
      throw new Refusal("forbidden", "The access key behind this upload may no longer write here.");
    }
  }

  /** Like `#update`, but starts the upload if none is open. A refused change starts nothing. */
  #begin<T>(caller: Caller, spec: UploadSpec, change: (upload: OpenUpload) => T): T {
    const store = this.#store;
    if (store.upload) return this.#update(caller, change);
    return this.ctx.storage.transactionSync(() => {
      start(store, spec, readSettings(this.env), caller.requestId);
      return store.update((upload) => {
        const result = change(upload);
        announce("started", upload, { size: spec.totalSize });
        return result;
      });
    });
  }

  #update<T>({ requestId }: Caller, change: (upload: OpenUpload) => T): T {
    return this.#store.update((upload) => {
      upload.requestId = requestId;
      return change(unexpired(upload));
    });
  }

  #status(): Status {
    const { upload, ended } = this.#store;
    if (upload) return statusOf(unexpired(upload));
    if (ended && isFinished(ended)) return ended.status;
    throw this.#store.whyNotOpen();
  }

  #receipt(request: string): Receipt | undefined {
    const finish = this.#store.ended?.finish;
    return finish?.request === request ? finish.receipt : undefined;
  }

  /** The receipt, or nothing while the finish is under way. */
  async #outcome(request: string): Promise<Receipt | undefined> {
    const receipt = this.#receipt(request);
    if (receipt) return receipt;
    const upload = this.#store.upload;
    if (!upload) throw this.#store.whyNotOpen();
    if (upload.closing?.request === request) return undefined;
    const { reason, message } =
      upload.refused?.request === request
        ? upload.refused
        : { reason: "changed" as const, message: "The upload changed during the request." };
    throw new Refusal(reason, message);
  }

  /** Brings the alarm forward if need be. It is never put back: one that rings early is cheap. */
  async #arm(): Promise<void> {
    const dueAt = this.#store.upload || this.#store.ended ? nextDueAt(this.#store) : undefined;
    if (dueAt !== undefined && dueAt < this.#alarmAt) await this.#setAlarm(dueAt);
  }

  #setAlarm(time: number): Promise<void> {
    this.#alarmAt = time;
    return this.ctx.storage.setAlarm(time);
  }
}

/** The alarm may be late, and the upload must not outlive its time because of that. */
function unexpired(upload: OpenUpload): OpenUpload {
  if (Date.now() >= expiryOf(upload))
    throw new Refusal("no-such-upload", "The upload has expired.");
  return upload;
}
