interface Work<T> {
  capacity: number;
  /** Counts as at least 1, and at most the whole capacity. */
  weightOf(item: T): number;
  /** Must not reject. */
  run(item: T): Promise<void>;
  /** Once it is aborted, no more items start. */
  signal: AbortSignal;
}

/** Runs the items in order, as many side by side as their weights allow. */
export async function runWeighted<T>(items: T[], work: Work<T>): Promise<void> {
  const running = new Set<Promise<void>>();
  let free = work.capacity;
  for (const item of items) {
    const weight = Math.min(Math.max(work.weightOf(item), 1), work.capacity);
    while (free < weight) await Promise.race(running);
    if (work.signal.aborted) break;
    free -= weight;
    const done: Promise<void> = work.run(item).finally(() => {
      free += weight;
      running.delete(done);
    });
    running.add(done);
  }
  await Promise.all(running);
}
