// Speed, time left and sizes in words, for the command line and the upload page.

const WINDOW_MS = 8000;
const BYTE_UNITS = ["B", "kB", "MB", "GB", "TB"];

export interface Amounts {
  bytes: number;
  /** Unknown for a stream. */
  totalBytes: number | undefined;
  /** What has crossed the network. Resumed and skipped bytes must not count as speed. */
  movedBytes: number;
}

/** Measures speed over the last few seconds. */
export class Meter {
  readonly #samples: { at: number; movedBytes: number }[] = [];

  /** Such as "12.0 MB of 80.0 MB, 4.1 MB/s, 17 s left". */
  describe({ bytes, totalBytes, movedBytes }: Amounts): string {
    const perSecond = this.#measure(movedBytes);
    const amount = formatShare(bytes, totalBytes);
    if (perSecond === 0 || bytes === totalBytes) return amount;
    const withSpeed = `${amount}, ${formatBytes(perSecond)}/s`;
    if (totalBytes === undefined) return withSpeed;
    const seconds = (totalBytes - bytes) / perSecond;
    // Tiny files are bound by round trips, and say nothing of a large one that is still to come.
    const isWildGuess = perSecond < 10_000 && seconds > 3600;
    return isWildGuess ? withSpeed : `${withSpeed}, ${formatSeconds(seconds)} left`;
  }

  /** Bytes a second, or 0 if it is too early to tell. */
  #measure(movedBytes: number): number {
    const now = Date.now();
    const samples = this.#samples;
    samples.push({ at: now, movedBytes });
    while ((samples[1]?.at ?? now) < now - WINDOW_MS) samples.shift();
    const [first] = samples;
    if (!first || first.at >= now) return 0;
    return (1000 * (movedBytes - first.movedBytes)) / (now - first.at);
  }
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`;
}

/** Such as "12.0 MB of 80.0 MB". */
export function formatShare(bytes: number, totalBytes: number | undefined): string {
  if (totalBytes === undefined) return formatBytes(bytes);
  return `${formatBytes(bytes)} of ${formatBytes(totalBytes)}`;
}

export function formatSeconds(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

/** Such as "1 file" or "1,200 files". */
export function formatFileCount(count: number): string {
  return `${count.toLocaleString("en")} ${count === 1 ? "file" : "files"}`;
}
