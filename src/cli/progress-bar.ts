import { type Amounts, Meter } from "../client/meter.ts";
import { printMessage } from "./output.ts";

const BAR_WIDTH = 16;

/** Draws on standard error. Where that is no terminal, it prints a line now and then. */
export class ProgressBar {
  readonly #meter = new Meter();
  readonly #isLive = process.stderr.isTTY;
  #isShown = false;
  #drawnAt = Date.now();
  #warnedAt = 0;

  update(amounts: Amounts, suffix = ""): void {
    const line = drawShare(amounts) + this.#meter.describe(amounts) + suffix;
    const wasCleared = this.#isLive && !this.#isShown;
    if (!wasCleared && Date.now() - this.#drawnAt < (this.#isLive ? 100 : 2000)) return;
    this.#drawnAt = Date.now();
    this.clear();
    this.#isShown = this.#isLive;
    const width = (process.stderr.columns || 80) - 1;
    process.stderr.write(this.#isLive ? line.slice(0, width) : `${line}\n`);
  }

  say(message: string): void {
    this.clear();
    printMessage(message);
  }

  /** Parallel requests fail together, and one line is enough for them all. */
  warn(message: string): void {
    if (Date.now() - this.#warnedAt < 10_000) return;
    this.#warnedAt = Date.now();
    this.say(message);
  }

  clear(): void {
    if (this.#isShown) process.stderr.write("\r\x1b[K");
    this.#isShown = false;
  }
}

function drawShare({ bytes, totalBytes }: Amounts): string {
  if (totalBytes === undefined) return "";
  const share = totalBytes === 0 ? 1 : Math.min(1, bytes / totalBytes);
  const bar = "█".repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, "░");
  return `${bar} ${Math.floor(share * 100)}%  `;
}
