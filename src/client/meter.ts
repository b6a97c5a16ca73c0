// Speed, time left and sizes in words, for the command line and the upload page.

const WINDOW_MS = 8000;

/** Measures speed over the last few seconds. */
export class Meter {
  readonly #samples: { at: number; bytes: number }[] = [];

  /** Such as "12.0 MB of 80.0 MB, 4.1 MB/s, 17 s left". */
  describe(bytes: number, totalBytes: number, now: number = Date.now()): string {
    const samples = this.#samples;
    samples.push({ at: now, bytes });
    while ((samples[1]?.at ?? now) < now - WINDOW_MS) samples.shift();
    const [first = { at: now, bytes }] = samples;
    const perSecond = (1000 * (bytes - first.bytes)) / (now - first.at);
    const amount = `${formatBytes(bytes)} of ${formatBytes(totalBytes)}`;
    if (!(perSecond > 0 && Number.isFinite(perSecond)) || bytes === totalBytes) return amount;
    return `${amount}, ${formatBytes(perSecond)}/s, ${formatSeconds((totalBytes - bytes) / perSecond)} left`;
  }
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function formatSeconds(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600
    ? `${Math.round(seconds / 3600)} h`
    : `${Math.round(seconds / 86_400)} days`;
}
