import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { fingerprint } from "../../bytes/digest.ts";
import { parseJson } from "../../bytes/encoding.ts";
import type { UploadState } from "../../client/index.ts";

/** One upload's resume state, on disk. */
export class SavedState {
  readonly #path: string;
  #hasWarned = false;

  constructor(upload: unknown) {
    const folder = process.env.XDG_STATE_HOME || join(homedir(), ".local", "state");
    this.#path = join(folder, "chunkgate", `${fingerprint(upload)}.json`);
  }

  load(): UploadState | undefined {
    if (!existsSync(this.#path)) return undefined;
    return parseJson(readFileSync(this.#path, "utf8")) as UploadState | undefined;
  }

  /** Goes by way of a rename, so that a kill never leaves half a file. */
  save(state: UploadState): void {
    const temporary = `${this.#path}.${process.pid}`;
    try {
      mkdirSync(dirname(this.#path), { recursive: true });
      writeFileSync(temporary, JSON.stringify(state));
      renameSync(temporary, this.#path);
    } catch (error) {
      if (!this.#hasWarned) {
        console.error(`This upload cannot be resumed. ${(error as Error).message}`);
      }
      this.#hasWarned = true;
    }
  }

  remove(): void {
    if (existsSync(this.#path)) rmSync(this.#path);
  }
}
