import type { Env } from "../../config/env.ts";
import { type FileName, keyProblem, locate } from "../../storage/buckets.ts";
import { withRetries } from "../../storage/retry.ts";

/** Each page holds up to 1,000 names. */
const MAX_PAGES = 20;

/** The first of `a(1).txt`, `a(2).txt` and so on that no file has, if such a key is possible. */
export async function freeKey(env: Env, { bucket, key }: FileName): Promise<string | undefined> {
  const extension = /(?<=[^/])\.[^./]+$/.exec(key)?.[0] ?? "";
  const stem = `${key.slice(0, key.length - extension.length)}(`;
  const { r2, path: prefix } = locate(env, { bucket, key: stem });
  const taken = new Set<string>();
  let cursor: string | undefined;
  for (let pages = 0; pages === 0 || cursor; pages++) {
    if (pages === MAX_PAGES) return undefined;
    const page = await withRetries(() => r2.list({ prefix, cursor }));
    for (const object of page.objects) taken.add(object.key.normalize());
    cursor = page.truncated ? page.cursor : undefined;
  }
  let number = 1;
  while (taken.has(`${prefix}${number})${extension}`.normalize())) number++;
  const free = `${stem}${number})${extension}`;
  return keyProblem(env, { bucket, key: free }) ? undefined : free;
}
