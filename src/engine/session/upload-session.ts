import { DurableObject } from "cloudflare:workers";
import { GatewayError, hasReason } from "../../common/errors.ts";
import { logError } from "../../common/log.ts";
import { Mutex } from "../../common/mutex.ts";
import type { Env } from "../../config/env.ts";
import { readSettings } from "../../config/settings.ts";
import { isRateLimited } from "../../storage/errors.ts";
import type { Range } from "../../storage/segments.ts";
import { type Answer, answer, type Caller } from "../calls/call.ts";
import { type Commit, type SessionCalls, WHOLE_UPLOAD } from "../calls/session.ts";
import { MAX_BLOCKS } from "../rules/limits.ts";
import type {
  Block,
  ChunkIntent,
  FinishOrder,
  Receipt,
  Status,
  UploadSpec,
  WritePlan,
  Written,
} from "../types.ts";
import { requireOwnerMayWrite } from "./authorize.ts";
import { Alarm } from "./background/alarm.ts";
import { ensureMultipart } from "./background/multipart.ts";
import { runCopyStep, runNextStep } from "./background/steps.ts";
import type { SessionContext } from "./context.ts";
import { isFinished, type OpenUpload, statusOf } from "./state/records.ts";
import { Store } from "./state/store.ts";
import { admit } from "./transactions/admit.ts";
import { commitOrDiscard } from "./transactions/commit.ts";
import { cancelDraft } from "./transactions/drafts.ts";
import { requireUnexpired } from "./transactions/expiry.ts";
import { exportRanges, importRanges } from "./transactions/join.ts";
import { end, logUpload, requireOpen, start } from "./transactions/lifecycle.ts";
import { isUnderWay, outcomeOf, receiptFor, saveReply } from "./transactions/receipts.ts";
import { startFinish } from "./transactions/start-finish.ts";
import { verifyReceipt } from "./verify-receipt.ts";

/**
 * One per upload. It decides and records, and a chunk's bytes never pass through it. `Upload`
 * is its face in the Worker. Every method can be called again after a lost reply.
 */
export class UploadSession extends DurableObject<Env> implements SessionCalls {
  readonly #store = new Store(this.ctx.storage);
  readonly #context: SessionContext = { env: this.env, store: this.#store };
  readonly #alarm = new Alarm(this.ctx.storage, this.#context);
  /** Held for each step of background work, so that nothing is deleted while it is being read. */
  readonly #working = new Mutex();

  start(caller: Caller, spec: UploadSpec): Answer<Status> {
    return this.#serve(caller, async () => {
      if (this.#store.ended?.finish) await verifyReceipt(this.#context);
      if (this.#store.ended?.how === "finished") return this.#status();
      const status = this.#change(caller, statusOf, spec);
      if (spec.marker) await putMarker(this.env, spec.marker);
      return status;
    });
  }

  getStatus(caller: Caller, isResuming: boolean): Answer<Status> {
    return this.#serve(caller, async () => {
      if (!this.#store.upload) await verifyReceipt(this.#context);
      const status = this.#status();
      if (isResuming && this.#store.upload && this.#store.upload.reportedSize !== status.size) {
        this.#store.update((upload) => {
          upload.reportedSize = status.size;
        });
      }
      return status;
    });
  }

  listBlocks(caller: Caller, from: number, limit: number): Answer<Block[]> {
    return this.#serve(caller, () =>
      this.#change(caller, () => this.#store.blocks.list(from, limit)),
    );
  }

  admitChunk(caller: Caller, intent: ChunkIntent): Answer<WritePlan> {
    return this.#serve(caller, async () => {
      const plan = this.#admit(caller, intent);
      if (plan.cells.length === 0) return plan;
      // Streaming into parts only saves work, so the chunk goes ahead without it.
      const multipart = await ensureMultipart(this.#context).catch((error) =>
        logError(error, { requestId: caller.requestId }),
      );
      return multipart && !this.#store.upload?.finishing ? { ...plan, multipart } : plan;
    });
  }

  commitChunk(caller: Caller, commit: Commit): Answer<Written | undefined> {
    return this.#serve(caller, () => commitOrDiscard(this.#store, commit));
  }

  /** Calls off a draft. A repeat finds none left to call off. */
  noteRefusedChunk(caller: Caller): Answer<void> {
    return this.#serve(caller, () => this.#change(caller, cancelDraft));
  }

  /** The blocks to prepare a finish from, or nothing if that finish is done or under way. */
  blocksToFinish(
    caller: Caller,
    request: string,
    create?: UploadSpec,
  ): Answer<Block[] | undefined> {
    const store = this.#store;
    return this.#serve(caller, async () => {
      if (create && receiptFor(store, request)) await verifyReceipt(this.#context);
      if (receiptFor(store, request) || isUnderWay(store, request)) return undefined;
      this.#change(caller, requireOpen, create);
      return store.blocks.list(0, MAX_BLOCKS);
    });
  }

  /**
   * Starts the finish if given an order, and takes one step of it. No receipt means: call again.
   */
  finishUpload(caller: Caller, request: string, order?: FinishOrder): Answer<Receipt | undefined> {
    const store = this.#store;
    return this.#serve(caller, async () => {
      if (receiptFor(store, request)) {
        await verifyReceipt(this.#context);
        if (receiptFor(store, request)) return receiptFor(store, request);
      }
      if (order && !receiptFor(store, request) && !isUnderWay(store, request)) {
        this.#change(caller, (upload) => startFinish(store, upload, request, order));
      }
      return this.#working.run(async () => {
        const upload = store.upload;
        if (upload?.finishing) await runCopyStep(this.#context, upload);
        // Another step has published the file, perhaps before this request began.
        else await verifyReceipt(this.#context);
        return outcomeOf(store, request);
      });
    });
  }

  saveReply(caller: Caller, request: string, reply: string): Answer<string> {
    return this.#serve(caller, () => saveReply(this.#store, request, reply));
  }

  cancel(caller: Caller, evenIfFinished: boolean): Answer<void> {
    const store = this.#store;
    const abort = async (): Promise<void> => {
      const ended = store.upload ? undefined : store.ended;
      if (ended && (ended.how === "aborted" || (evenIfFinished && isFinished(ended)))) {
        store.ended = { ...ended, how: "aborted", finish: undefined };
        return;
      }
      this.#change(caller, (upload) => end(store, upload, "aborted"));
      await this.#alarm.schedule();
      await runNextStep(this.#context).catch((error) =>
        logError(error, { requestId: caller.requestId }),
      );
    };
    return this.#serve(caller, () => this.#working.run(abort));
  }

  exportRanges(caller: Caller, offset: number): Answer<Range[]> {
    return this.#serve(caller, () =>
      this.#change(caller, (upload) => exportRanges(this.#store, upload, offset)),
    );
  }

  importRanges(caller: Caller, source: string, offset: number, ranges: Range[]): Answer<void> {
    return this.#serve(caller, () =>
      this.#change(caller, (upload) => importRanges(this.#store, upload, source, offset, ranges)),
    );
  }

  /** Ends an upload whose bytes another has published. */
  endAsJoined(caller: Caller, receipt: Receipt | undefined): Answer<void> {
    const store = this.#store;
    return answer(caller, async () => {
      const finish = receipt && { request: WHOLE_UPLOAD, receipt };
      if (!store.isBlank && store.upload)
        store.update((upload) => end(store, upload, finish ? "joined" : "replaced", finish));
      await this.#alarm.schedule();
    });
  }

  override alarm(): Promise<void> {
    return this.#working.run(() => this.#alarm.run());
  }

  #admit(caller: Caller, intent: ChunkIntent): WritePlan {
    const store = this.#store;
    try {
      return this.#change(
        caller,
        (upload) => admit(store, upload, intent, Date.now() - caller.ageMs),
        intent.create,
      );
    } catch (error) {
      // An older request that lost to a newer one says nothing about the file.
      if (store.upload?.draft && !hasReason(error, "superseded")) store.update(cancelDraft);
      throw error;
    }
  }

  #serve<T>(caller: Caller, work: () => T | Promise<T>): Answer<T> {
    return answer(caller, async () => {
      this.#authorize(caller);
      const started = (async (): Promise<T> => work())();
      // Once for what `work` changed before its first await, and once for the rest.
      const [value] = await Promise.all([
        started.finally(() => this.#alarm.schedule()),
        this.#alarm.schedule(),
      ]);
      return value;
    });
  }

  #authorize(caller: Caller): void {
    const record = this.#store.isBlank
      ? undefined
      : (this.#store.upload?.spec ?? this.#store.ended);
    if (!record) return;
    if (caller.owner !== undefined && caller.owner !== record.owner) {
      throw new GatewayError("forbidden", "Another access key started this upload.");
    }
    requireOwnerMayWrite(this.env, record);
  }

  /** Changes the open upload, or one started from `spec`. A refused change starts nothing. */
  #change<T>({ requestId }: Caller, change: (upload: OpenUpload) => T, spec?: UploadSpec): T {
    const store = this.#store;
    return this.ctx.storage.transactionSync(() => {
      const isNew = spec && !store.upload;
      if (isNew) start(store, spec, readSettings(this.env), requestId);
      return store.update((upload) => {
        upload.requestId = requestId;
        const result = change(requireUnexpired(upload));
        if (isNew) logUpload("started", upload, { size: spec.totalSize });
        return result;
      });
    });
  }

  #status(): Status {
    const { upload, ended } = this.#store;
    if (upload) return statusOf(requireUnexpired(upload));
    if (ended && isFinished(ended)) return ended.status;
    throw this.#store.whyNotOpen();
  }
}

async function putMarker(
  env: Env,
  { key, metadata }: Required<UploadSpec>["marker"],
): Promise<void> {
  try {
    await env.STAGING.put(key, "", { customMetadata: metadata });
  } catch (error) {
    // This is a repeat, and the first try has just written it.
    if (!isRateLimited(error)) throw error;
  }
}
