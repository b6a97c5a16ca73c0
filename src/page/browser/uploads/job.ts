import {
  discard,
  type Progress,
  UploadError,
  type UploadState,
  upload,
} from "../../../client/index.ts";
import { formatBytes, Meter } from "../../../client/meter.ts";
import { currentPolicy, currentToken } from "../token-field.ts";
import { type Phase, Row } from "../view/row.ts";
import { forget, memoryKey, recall, remember } from "./memory.ts";

const connection = { endpoint: location.origin + location.pathname, token: currentToken };

/** One file's upload, through its pauses and failures. */
export class Job {
  phase: Phase = "waiting";
  readonly file: File;
  readonly #row: Row;
  readonly #onChange: () => void;
  #memoryKey = "";
  #state: UploadState | undefined;
  #stored = "";
  #running: AbortController | undefined;

  constructor(file: File, onChange: () => void) {
    this.file = file;
    this.#onChange = onChange;
    this.#row = new Row(file.name, {
      toggle: (): void => this.#toggle(),
      cancel: (): void => this.#cancel(),
    });
    this.#row.show("waiting", "Waiting", formatBytes(file.size));
  }

  async start(): Promise<void> {
    const { file } = this;
    const policy = currentPolicy();
    if (!policy) {
      return this.#enter("failed", "Needs a token", "Paste an upload token above, then try again.");
    }
    if (file.size > (Number(policy.fsizeLimit) || file.size)) {
      return this.#enter(
        "failed",
        "Too large",
        `This token allows up to ${formatBytes(Number(policy.fsizeLimit))} a file.`,
      );
    }
    this.#memoryKey = memoryKey(policy.scope, file);
    this.#running = new AbortController();
    const { signal } = this.#running;
    const meter = new Meter();
    this.#enter("running", "Uploading", this.#stored || formatBytes(file.size));
    try {
      const result = await upload(file, {
        ...connection,
        key: file.name,
        signal,
        retries: Number.POSITIVE_INFINITY,
        state: this.#state ?? recall(this.#memoryKey)?.state,
        onState: (state) => signal.aborted || this.#save(state),
        onProgress: (progress) => signal.aborted || this.#showProgress(progress, meter),
        onRetry: () =>
          signal.aborted || this.#row.show("running", "Connection lost, retrying", this.#stored),
      });
      forget(this.#memoryKey);
      this.#row.showResult(result);
      this.#enter("done", "Uploaded", formatBytes(file.size));
    } catch (error) {
      if (!signal.aborted) this.#enter("failed", "Stopped", inPlainWords(error));
    }
  }

  #save(state: UploadState): void {
    this.#state = state;
    if (state.blocks.some(Boolean)) remember(this.#memoryKey, this.file.name, state);
  }

  #showProgress(progress: Progress, meter: Meter): void {
    const { storedBytes, totalBytes } = progress;
    this.#stored = `${formatBytes(storedBytes)} of ${formatBytes(totalBytes)}`;
    this.#row.showProgress(progress);
    this.#row.mayCancel = storedBytes < totalBytes;
    this.#row.show(
      "running",
      storedBytes < totalBytes ? "Uploading" : "Finishing",
      meter.describe({ bytes: storedBytes, totalBytes, movedBytes: storedBytes }),
    );
  }

  #toggle(): void {
    this.#running?.abort();
    if (this.phase === "running" || this.phase === "waiting") {
      this.#enter("paused", "Paused", this.#stored);
    } else this.#enter("waiting", "Waiting", this.#stored);
  }

  #cancel(): void {
    this.#running?.abort();
    forget(this.#memoryKey);
    // If this fails, the blocks expire in their own time.
    if (this.#state) discard(this.#state, connection).catch(() => {});
    this.#enter("cancelled", "Cancelled", "");
  }

  #enter(phase: Phase, status: string, detail: string): void {
    this.phase = phase;
    this.#row.mayCancel ||= phase === "failed";
    this.#row.show(phase, status, detail);
    queueMicrotask(this.#onChange);
  }
}

function inPlainWords(error: unknown): string {
  if (!(error instanceof UploadError)) {
    return "This could not be read. It may be a folder, or have changed or moved.";
  }
  if (error.message.startsWith("The upload token has expired")) {
    return "The token has expired. Paste a new one and try again: no progress is lost.";
  }
  return error.message;
}
