import { Meter } from "../client/meter.ts";

const BAR_WIDTH = 24;

/** Draws on standard error. Where that is no terminal, it prints a line now and then. */
export class ProgressBar {
  readonly #meter = new Meter();
  readonly #isLive = process.stderr.isTTY;
  #drawnAt = Date.now();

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

  clear(): void {
    if (this.#isLive) process.stderr.write("\r\x1b[K");
  }
}
