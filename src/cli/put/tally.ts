import { formatBytes, formatFileCount } from "../../client/meter.ts";
import type { ProgressBar } from "../progress-bar.ts";
import type { LocalFile } from "./plan.ts";

type Outcome = "uploaded" | "skipped" | "failed";

/** Adds up the files of one run, for the overall bar and the summary. */
export class Tally {
  readonly counts: Record<Outcome, number> = { uploaded: 0, skipped: 0, failed: 0 };
  readonly #bar: ProgressBar;
  readonly #fileCount: number;
  /** The bytes that the gateway has of each file under way. */
  readonly #stored = new Map<LocalFile, number>();
  #totalBytes: number;
  #storedBytes = 0;
  #movedBytes = 0;
  #uploadedBytes = 0;

  constructor(files: LocalFile[], bar: ProgressBar) {
    this.#bar = bar;
    this.#fileCount = files.length;
    this.#totalBytes = files.reduce((sum, { size }) => sum + size, 0);
  }

  get #endedCount(): number {
    return this.counts.uploaded + this.counts.skipped + this.counts.failed;
  }

  progress(file: LocalFile, storedBytes: number): void {
    const before = this.#stored.get(file);
    this.#stored.set(file, storedBytes);
    this.#storedBytes += storedBytes - (before ?? 0);
    // A file's first report is of what an earlier run sent.
    if (before !== undefined) this.#movedBytes += Math.max(0, storedBytes - before);
    this.#draw();
  }

  end(file: LocalFile, outcome: Outcome): void {
    this.counts[outcome]++;
    this.#storedBytes -= this.#stored.get(file) ?? 0;
    this.#stored.delete(file);
    if (outcome === "failed") this.#totalBytes -= file.size;
    else this.#storedBytes += file.size;
    if (outcome === "uploaded") this.#uploadedBytes += file.size;
    this.#draw();
  }

  /** Such as "Uploaded 2 files (3.1 MB), skipped 40 already there, 1 failed." */
  summary(): string {
    const { uploaded, skipped, failed } = this.counts;
    const unfinished = this.#fileCount - this.#endedCount;
    const parts = [`Uploaded ${formatFileCount(uploaded)} (${formatBytes(this.#uploadedBytes)})`];
    if (skipped > 0) parts.push(`skipped ${skipped.toLocaleString("en")} already there`);
    if (failed > 0) parts.push(`${failed.toLocaleString("en")} failed`);
    if (unfinished > 0) parts.push(`${unfinished.toLocaleString("en")} still to do`);
    return `${parts.join(", ")}.`;
  }

  #draw(): void {
    const amounts = {
      bytes: this.#storedBytes,
      totalBytes: this.#totalBytes,
      movedBytes: this.#movedBytes,
    };
    this.#bar.update(amounts, `, ${this.#endedCount}/${this.#fileCount} files`);
  }
}
