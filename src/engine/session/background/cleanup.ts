import type { Env } from "../../../config/env.ts";
import { isMultipartGone } from "../../../storage/errors.ts";
import type { Chore } from "../state/cleanup-tasks.ts";
import type { Store } from "../state/store.ts";
import { resumeMultipart } from "./multipart.ts";

/** One R2 `delete` takes this many keys. */
const BATCH = 1000;
const MAX_OTHER_CHORES = 100;

/** Does one step's worth of the chores that are due. */
export async function cleanUp(env: Env, store: Store): Promise<void> {
  const due = store.chores.due(BATCH);
  const objects = due.filter(({ kind }) => kind === "object");
  const keys = objects.map(({ target }) => target);
  const unused = store.upload ? store.tracks.unused(keys) : keys;
  if (unused.length > 0) await env.STAGING.delete(unused);
  for (const { id } of objects) store.chores.done(id);

  for (const chore of due.filter(({ kind }) => kind !== "object").slice(0, MAX_OTHER_CHORES)) {
    if (await attend(env, chore)) store.chores.done(chore.id);
  }
}

/** Tells whether the chore is now done. */
async function attend(env: Env, { kind, target }: Chore): Promise<boolean> {
  if (kind === "prefix") {
    const page = await env.STAGING.list({ prefix: target, limit: BATCH });
    if (page.objects.length > 0) await env.STAGING.delete(page.objects.map(({ key }) => key));
    return !page.truncated;
  }
  if (kind === "source") {
    await env.UPLOADS.getByName(target).retire();
    return true;
  }
  try {
    await resumeMultipart(env, JSON.parse(target)).abort();
  } catch (error) {
    if (!isMultipartGone(error)) throw error;
  }
  return true;
}
