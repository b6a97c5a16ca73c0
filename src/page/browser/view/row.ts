import type { Progress, UploadResult } from "../../../client/index.ts";
import { find } from "../dom.ts";

export type Phase = "waiting" | "running" | "paused" | "failed" | "done" | "cancelled";

/** A large file's blocks share squares. */
const MAX_SQUARES = 144;
const TOGGLE_LABELS: Partial<Record<Phase, string>> = {
  waiting: "Pause",
  running: "Pause",
  paused: "Resume",
  failed: "Try again",
};

/** One file's card. */
export class Row {
  /** Once the gateway has every byte, it may publish the file whatever the page does. */
  mayCancel = true;
  readonly #item = find("li", document.importNode(find<HTMLTemplateElement>("#row").content, true));
  readonly #name: string;

  constructor(name: string, actions: { toggle(): void; cancel(): void }) {
    this.#name = name;
    this.#part(".name").textContent = name;
    this.#part("progress").ariaLabel = name;
    this.#part(".cancel").ariaLabel = `Cancel ${name}`;
    this.#part(".toggle").addEventListener("click", actions.toggle);
    this.#part(".cancel").addEventListener("click", actions.cancel);
    find("#files").append(this.#item);
  }

  show(phase: Phase, status: string, detail?: string): void {
    this.#item.dataset.phase = phase;
    // Screen readers speak each change of it.
    if (this.#part(".status").textContent !== status) this.#part(".status").textContent = status;
    if (detail !== undefined) this.#part(".detail").textContent = detail;
    const label = TOGGLE_LABELS[phase];
    if (!label && this.#item.contains(document.activeElement)) {
      find("#choose").focus({ preventScroll: true });
    }
    Object.assign(this.#part(".toggle"), {
      hidden: !label,
      textContent: label,
      ariaLabel: `${label} ${this.#name}`,
    });
    this.#part(".cancel").hidden = !label || !this.mayCancel;
  }

  showProgress({ storedBytes, totalBytes, blocks }: Progress): void {
    find<HTMLProgressElement>("progress", this.#item).value = totalBytes
      ? storedBytes / totalBytes
      : 1;
    const map = this.#part(".blocks");
    const perSquare = Math.ceil(blocks.length / MAX_SQUARES);
    for (let square = 0; square * perSquare < blocks.length; square++) {
      const group = blocks.slice(square * perSquare, (square + 1) * perSquare);
      const fill = group.reduce((sum, share) => sum + share, 0) / group.length;
      const element = map.children[square] ?? map.appendChild(document.createElement("i"));
      (element as HTMLElement).style.setProperty("--fill", `${fill * 100}%`);
    }
  }

  showResult({ key, hash }: UploadResult): void {
    this.#part(".key").textContent = key ?? "";
    this.#part(".hash").textContent = hash ?? "";
    this.#part("dl").hidden = !key && !hash;
  }

  #part(selector: string): HTMLElement {
    return find(selector, this.#item);
  }
}
