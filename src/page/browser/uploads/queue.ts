import { BLOCK_UNIT } from "../../../client/upload.ts";
import type { ChosenFile } from "../folders.ts";
import { currentToken } from "../token-field.ts";
import { Job } from "./job.ts";
import { findObstacle, type Problem, problemOf } from "./problems.ts";

/** Six small files run side by side, or two large ones, which send several blocks at once. */
const CAPACITY = 6;
const LARGE_FILE_WEIGHT = 3;

/** The page's uploads in the order that they came, and all that the user can do to them. */
export class Queue {
  jobs: Job[] = [];
  readonly #onChange: (job: Job) => void;
  #isStartDue = false;

  constructor(onChange: (job: Job) => void) {
    this.#onChange = onChange;
  }

  add(files: ChosenFile[]): void {
    // Two jobs for one file would share their saved state.
    const newest = new Map(this.jobs.map((job) => [identify(job), job]));
    for (const chosen of files) {
      const twin = newest.get(identify(chosen));
      if (twin?.isUnderWay) continue;
      // Not discarded: the new job resumes from what the failed one saved.
      if (twin?.phase === "failed") this.jobs = this.jobs.filter((job) => job !== twin);

      const job = new Job(chosen, (changed) => this.#noteChange(changed));
      this.jobs.push(job);
      newest.set(identify(job), job);
      this.#enqueue(job);
    }
  }

  problemOf(job: Job): Problem | undefined {
    return job.phase === "failed" ? problemOf(job, this.jobs) : undefined;
  }

  pause(job: Job): void {
    if (job.phase === "waiting" || job.phase === "running") job.enter("paused");
  }

  resume(job: Job): void {
    if (job.phase === "paused") job.enter("waiting");
  }

  applyRemedy(job: Job): void {
    const remedy = this.problemOf(job)?.remedy;
    if (remedy === "Keep both") job.keepBoth();
    if (remedy === "Replace") job.dropNumber();
    if (remedy) this.#enqueue(job);
  }

  cancel(job: Job): void {
    if (!job.isUnderWay || job.isFullySent) return;
    job.enter("cancelled");
    job.discard();
  }

  /** Takes jobs that have ended off the list. */
  dismiss(jobs: Job[]): void {
    const dismissed = new Set(jobs.filter((job) => !job.isUnderWay));
    this.jobs = this.jobs.filter((job) => !dismissed.has(job));
    for (const job of dismissed) {
      if (job.phase === "failed") job.discard();
      this.#onChange(job);
    }
  }

  #enqueue(job: Job): void {
    job.enter(findObstacle(job, this.jobs) ? "failed" : "waiting");
  }

  #noteChange(job: Job): void {
    if (job.phase === "done") this.#markReplaced(job);
    this.#onChange(job);
    if (this.#isStartDue) return;
    // Not at once, or "Pause all" would start each file just before pausing it.
    this.#isStartDue = true;
    queueMicrotask(() => {
      this.#isStartDue = false;
      this.#startWaiting();
    });
  }

  #startWaiting(): void {
    const running = this.jobs.filter(({ phase }) => phase === "running");
    let load = running.reduce((sum, job) => sum + weightOf(job), 0);
    for (const job of this.jobs.filter(({ phase }) => phase === "waiting")) {
      if (load + weightOf(job) > CAPACITY) return;
      const token = currentToken();
      // The token may have changed while the file waited.
      if (!token || findObstacle(job, this.jobs)) {
        job.enter("failed");
        continue;
      }
      load += weightOf(job);
      job.start(token);
    }
  }

  /** An earlier row must not go on saying "Uploaded" of bytes that are gone. */
  #markReplaced(newer: Job): void {
    for (const job of this.jobs) {
      if (job === newer || job.phase !== "done") continue;
      const isSameBucket = job.token?.policy.bucket === newer.token?.policy.bucket;
      if (isSameBucket && job.result?.key === newer.result?.key) job.enter("replaced");
    }
  }
}

function weightOf({ file }: Job): number {
  return file.size > BLOCK_UNIT ? LARGE_FILE_WEIGHT : 1;
}

function identify({ path, file }: ChosenFile): string {
  return `${file.size} ${path}`;
}
