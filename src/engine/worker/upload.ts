import { fingerprint } from "../../bytes/digest.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import type { Env } from "../../config/env.ts";
import { withRetries } from "../../storage/retry.ts";
import { ObjectClient } from "../calls/call.ts";
import { type SessionCalls, WHOLE_UPLOAD } from "../calls/session.ts";
import { lengthOf } from "../rules/layout.ts";
import type { Block, Chunk, FinishOrder, Receipt, Status, UploadSpec, Written } from "../types.ts";
import { Receiver } from "./receive.ts";

/** Each step is a subrequest, and so is each retry. The alarm carries on past this. */
const MAX_FINISH_STEPS = 150;

/** What the engine needs to know of the request that it works for. */
export interface Context {
  env: Env;
  requestId: string;
  /** When the request arrived. */
  startedAt: number;
}

/** A finish that picks its blocks and destination. */
export interface Finish {
  /** The same for a repeat of this request, and different for any other. */
  request: unknown;
  /** Without it, the request only waits for the outcome of an earlier one like it. */
  order: FinishOrder | undefined;
}

/** The engine, as protocols see it: a handle on one upload. Methods throw `GatewayError`s. */
export class Upload {
  readonly #env: Env;
  readonly #name: string;
  readonly #session: ObjectClient<SessionCalls>;

  /**
   * @param name Identifies the upload, and starts with the protocol so that no other can reach it.
   * @param owner The caller's access key, where knowing the name is not credential enough.
   */
  constructor({ env, requestId, startedAt }: Context, name: string[], owner?: string) {
    this.#env = env;
    this.#name = fingerprint(name);
    this.#session = new ObjectClient(env.UPLOADS, this.#name, { requestId, startedAt, owner });
  }

  create(spec: UploadSpec): Promise<Status> {
    return this.#session.call((session, caller) => session.start(caller, spec));
  }

  status(): Promise<Status> {
    return this.#session.call((session, caller) => session.getStatus(caller, false));
  }

  /** Like `status`, and promises that the client's next chunk may start at the size given. */
  resume(): Promise<Status> {
    return this.#session.call((session, caller) => session.getStatus(caller, true));
  }

  /** Like `status`, but gives nothing if the upload never began or did not end well. */
  async find(): Promise<Status | undefined> {
    try {
      return await this.status();
    } catch (error) {
      if (hasReason(error, "no-such-upload", "lost")) return undefined;
      throw error;
    }
  }

  blocks(from: number, limit: number): Promise<Block[]> {
    return this.#session.call((session, caller) => session.listBlocks(caller, from, limit));
  }

  /** Resolves once the chunk's bytes and its record are both stored. */
  async write(chunk: Chunk): Promise<Written> {
    const { bytes, digest, ...intent } = chunk;
    const plan = await this.#session.call((session, caller) => session.admitChunk(caller, intent));
    const receiver = new Receiver(this.#env, plan, chunk, (commit) =>
      this.#session.call((session, caller) => session.commitChunk(caller, commit)),
    );
    return receiver.receive();
  }

  /** Tells of a chunk that was turned down before `write`, so that no draft is taken for whole. */
  async noteRefusedChunk(): Promise<void> {
    try {
      await this.#session.call((session, caller) => session.noteRefusedChunk(caller));
    } catch (error) {
      // Then there is no draft to call off.
      if (!hasReason(error, "no-such-upload", "closed", "lost", "forbidden")) throw error;
    }
  }

  /** The blocks to make an order from, or nothing if the finish of `request` is done or under way. */
  blocksToFinish(request: unknown): Promise<Block[] | undefined> {
    const name = fingerprint(request);
    return this.#session.call((session, caller) => session.blocksToFinish(caller, name));
  }

  /** Resolves once the file can be read. By default the file is all the blocks, as they stand. */
  async finish(finish?: Finish): Promise<Receipt> {
    const request = finish ? fingerprint(finish.request) : WHOLE_UPLOAD;
    let order = finish ? finish.order : {};
    for (let steps = 0; steps < MAX_FINISH_STEPS; steps++) {
      const receipt = await withRetries(
        () => this.#session.call((session, caller) => session.finishUpload(caller, request, order)),
        (error) => hasReason(error, "unavailable"),
      );
      if (receipt) return receipt;
      order = undefined;
    }
    throw new GatewayError("unavailable", "The file is still being put together. Ask again.");
  }

  /**
   * Waits for the file if all its declared bytes are there. A client takes the full size to mean
   * "done", so it must not be told that any sooner.
   */
  async finishIfComplete(status: Status): Promise<Status> {
    const { phase, destination, size, totalSize } = status;
    if (phase !== "finished" && destination && size === totalSize) await this.finish();
    return status;
  }

  /** Stores the reply to a finish for its repeats. If one is stored already, that one stands. */
  saveReply(request: unknown, reply: string): Promise<string> {
    const name = fingerprint(request);
    return this.#session.call((session, caller) => session.saveReply(caller, name, reply));
  }

  /** With `evenIfFinished`, a finished upload's receipt is dropped. Its file always stays. */
  cancel({ evenIfFinished = false } = {}): Promise<void> {
    return this.#session.call((session, caller) => session.cancel(caller, evenIfFinished));
  }

  /**
   * Makes the block `from` of another upload this one's block `number`, and gives its tag here.
   * The other upload ends once this one is published.
   */
  async importBlock(
    number: number,
    source: Upload,
    from: Pick<Block, "number" | "tag">,
  ): Promise<string> {
    for (let offset = 0; ; ) {
      const page = await source.#session.call((session, caller) =>
        session.exportBlock(caller, from.number, offset),
      );
      if (page.tag !== from.tag) {
        throw new GatewayError("changed", "The upload changed during the request.");
      }
      const tag = await this.#session.call((session, caller) =>
        session.importBlock(caller, number, source.#name, page),
      );
      offset += lengthOf(page.ranges);
      if (offset === page.size) return tag;
    }
  }
}
