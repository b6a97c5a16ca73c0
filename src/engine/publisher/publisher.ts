import { DurableObject } from "cloudflare:workers";
import { logError } from "../../common/log.ts";
import { Mutex } from "../../common/mutex.ts";
import { MINUTE_MS, SECOND_MS } from "../../common/units.ts";
import type { Env } from "../../config/env.ts";
import { type FileName, locate } from "../../storage/buckets.ts";
import { stampOf } from "../../storage/metadata.ts";
import type { Claim, Turn } from "../calls/publisher.ts";
import { checkFormat, FORMAT_VERSION } from "../rules/format.ts";

/** The planned end of one version of the file. */
interface Deletion extends FileName {
  stamp: string;
  dueAt: number;
}

/**
 * One per key. R2's `complete()` takes no condition, so "do not overwrite" and "delete this
 * version later" need writers to take turns. It stores nothing unless a deletion is pending.
 */
export class Publisher extends DurableObject<Env> {
  readonly #mutex = new Mutex();
  #lastWriteAt = 0;

  /** Calls `write` back once it is the caller's turn. */
  exclusively({ deleteAfterMs, ...version }: Claim, write: () => Promise<Turn>): Promise<void> {
    return this.#mutex.run(async () => {
      // R2 allows a key one write a second.
      const wait = Math.min(this.#lastWriteAt + SECOND_MS - Date.now(), SECOND_MS);
      if (wait > 0) await scheduler.wait(wait);

      // Planned before the write, so that no crash leaves a file that should go and never will.
      const earlier = this.#deletions().filter(({ stamp }) => stamp !== version.stamp);
      const own =
        deleteAfterMs === undefined ? [] : [{ ...version, dueAt: Date.now() + deleteAfterMs }];
      if (own.length > 0) await this.#plan([...earlier, ...own]);
      const outcome = await write();
      if (outcome === "refused" && own.length > 0) await this.#plan(earlier);
      if (outcome === "written" && earlier.length > 0) await this.#plan(own);
      if (outcome !== "refused") this.#lastWriteAt = Date.now();
    });
  }

  override alarm(): Promise<void> {
    return this.#mutex.run(async () => {
      const now = Date.now();
      try {
        for (const deletion of this.#deletions().filter(({ dueAt }) => dueAt <= now)) {
          const { r2, path } = locate(this.env, deletion);
          if (stampOf(await r2.head(path)) === deletion.stamp) await r2.delete(path);
        }
        await this.#plan(this.#deletions().filter(({ dueAt }) => dueAt > now));
      } catch (error) {
        logError(error, { during: "scheduled deletion" });
        // The platform would give up after six tries.
        await this.ctx.storage.setAlarm(now + MINUTE_MS);
      }
    });
  }

  #deletions(): Deletion[] {
    checkFormat(this.ctx.storage.kv.get("format"));
    return this.ctx.storage.kv.get("deletions") ?? [];
  }

  async #plan(deletions: Deletion[]): Promise<void> {
    const { storage } = this.ctx;
    if (deletions.length === 0) {
      await Promise.all([storage.deleteAlarm(), storage.deleteAll()]);
      return;
    }
    storage.kv.put("format", FORMAT_VERSION);
    storage.kv.put("deletions", deletions);
    await storage.setAlarm(Math.min(...deletions.map(({ dueAt }) => dueAt)));
  }
}
