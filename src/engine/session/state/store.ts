import { GatewayError } from "../../../common/errors.ts";
import { checkFormat, FORMAT_VERSION } from "../../rules/format.ts";
import type { FileBlock } from "../../rules/layout.ts";
import { Blocks } from "./blocks.ts";
import { Cells } from "./cells.ts";
import { CleanupTasks } from "./cleanup-tasks.ts";
import { Leases } from "./leases.ts";
import { migrateFromFormat1 } from "./migrate.ts";
import type { EndedUpload, OpenUpload } from "./records.ts";

/**
 * An upload's durable state. Every access is synchronous, so a read-change-write with no await
 * in it is atomic. Nothing is cached: read again after each await.
 */
export class Store {
  readonly blocks: Blocks;
  readonly leases: Leases;
  readonly cells: Cells;
  readonly cleanup: CleanupTasks;
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
    this.blocks = new Blocks(storage.sql);
    this.leases = new Leases(storage.sql);
    this.cells = new Cells(storage.sql);
    this.cleanup = new CleanupTasks(storage.sql);
    if (storage.kv.get("format") !== 1) return;
    storage.transactionSync(() => {
      migrateFromFormat1(storage);
      storage.kv.put("format", FORMAT_VERSION);
    });
  }

  /** Nothing is written until an upload starts, so that a made-up id leaves no trace. */
  get isBlank(): boolean {
    const version = this.#storage.kv.get<number>("format");
    checkFormat(version);
    return version === undefined;
  }

  get upload(): OpenUpload | undefined {
    return this.#storage.kv.get("upload");
  }

  get ended(): EndedUpload | undefined {
    return this.#storage.kv.get("ended");
  }

  set ended(ended: EndedUpload) {
    this.#storage.kv.put("ended", ended);
  }

  /** The blocks of the finish in progress. */
  get fileBlocks(): FileBlock[] {
    return this.#storage.kv.get("fileBlocks") ?? [];
  }

  set fileBlocks(fileBlocks: FileBlock[]) {
    this.#storage.kv.put("fileBlocks", fileBlocks);
  }

  begin(upload: OpenUpload): void {
    for (const table of [this.blocks, this.leases, this.cells, this.cleanup]) table.create();
    this.#storage.kv.put("format", FORMAT_VERSION);
    this.#storage.kv.put("upload", upload);
  }

  transaction<T>(work: () => T): T {
    return this.#storage.transactionSync(work);
  }

  /** Changes the open upload and its tables together or, if `change` throws, not at all. */
  update<T>(change: (upload: OpenUpload) => T): T {
    return this.#storage.transactionSync(() => {
      const upload = this.upload;
      if (!upload) throw this.whyNotOpen();
      const result = change(upload);
      if (this.upload) this.#storage.kv.put("upload", upload);
      return result;
    });
  }

  end(ended: EndedUpload): void {
    for (const table of [this.blocks, this.leases, this.cells]) table.drop();
    this.#storage.kv.delete("upload");
    this.#storage.kv.delete("fileBlocks");
    this.ended = ended;
  }

  whyNotOpen(): GatewayError {
    const how = this.ended?.how;
    switch (how) {
      case "finished":
      case "joined":
        return new GatewayError("closed", "The upload is already finished.");
      case "replaced":
        return new GatewayError(
          "no-such-upload",
          "The upload finished, but its file has since been deleted or replaced.",
        );
      case "rejected":
        return new GatewayError("unsupported-type", this.ended?.message ?? "");
      case "lost":
        return new GatewayError("lost", "Storage no longer has part of this upload. Start again.");
      case "aborted":
        return new GatewayError("no-such-upload", "The upload was aborted.");
      case "expired":
        return new GatewayError("no-such-upload", "The upload has expired.");
      case undefined:
        return new GatewayError("no-such-upload", "There is no such upload.");
    }
  }
}
