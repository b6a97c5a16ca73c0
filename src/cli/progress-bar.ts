import { Meter } from "../client/meter.ts";

const BAR_WIDTH = 24;

/** Draws on standard error. Where that is no terminal, it prints a line now and then. */
export class ProgressBar {
  readonly #meter = new Meter();
  readonly #isLive = process.stderr.isTTY;
  #drawnAt = Date.now();
  #warnedAt = 0;

  update(bytes: number, totalBytes: number): void {
    const words = this.#meter.describe(bytes, totalBytes);
    if (Date.now() - this.#drawnAt < (this.#isLive ? 100 : 2000)) return;
    this.#drawnAt = Date.now();
    const share = totalBytes === 0 ? 1 : bytes / totalBytes;
    const bar = "█".repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "░");
    const line = `${bar} ${Math.floor(share * 100)}%  ${words}`;
    this.clear();
    process.stderr.write(
      this.#isLive ? line.slice(0, (process.stderr.columns || 80) - 1) : `${line}\n`,
    );
  }

  say(message: string): void {
    this.clear();
    console.error(message);
  }

  /** Parallel requests fail together, and one line is enough for them all. */
  warn(message: string): void {
    if (Date.now() - this.#warnedAt < 10_000) return;
    this.#warnedAt = Date.now();
    this.say(message);
  }

  clear(): void {
    if (this.#isLive) process.stderr.write("\r\x1b[K");
  }
}
