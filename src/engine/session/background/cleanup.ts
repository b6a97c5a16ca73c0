import type { Env } from "../../../config/env.ts";
import { isMultipartGone } from "../../../storage/errors.ts";
import { resumeMultipart } from "../../../storage/multipart.ts";
import { ObjectClient } from "../../calls/call.ts";
import type { SessionCalls } from "../../calls/session.ts";
import type { CleanupTask } from "../state/cleanup-tasks.ts";
import type { Store } from "../state/store.ts";

/** One R2 `delete` takes this many keys. */
const BATCH = 1000;
const MAX_OTHER_TASKS = 100;

/** Does one step's worth of the cleanup that are due. */
export async function cleanUp(env: Env, store: Store): Promise<void> {
  const due = store.cleanup.due(BATCH);
  const objects = due.filter(({ kind }) => kind === "object");
  const keys = objects.map(({ target }) => target);
  const unused = store.upload ? store.blocks.unused(keys) : keys;
  if (unused.length > 0) await env.STAGING.delete(unused);
  for (const { id } of objects) store.cleanup.done(id);

  for (const task of due.filter(({ kind }) => kind !== "object").slice(0, MAX_OTHER_TASKS)) {
    if (await runTask(env, task)) store.cleanup.done(task.id);
  }
}

/** Tells whether the task is now done. */
async function runTask(env: Env, { kind, target }: CleanupTask): Promise<boolean> {
  if (kind === "prefix") {
    const page = await env.STAGING.list({ prefix: target, limit: BATCH });
    if (page.objects.length > 0) await env.STAGING.delete(page.objects.map(({ key }) => key));
    return !page.truncated;
  }
  if (kind === "source") {
    const source = new ObjectClient<SessionCalls>(env.UPLOADS, target, { requestId: "" });
    await source.call((session, caller) => session.endAsJoined(caller));
    return true;
  }
  try {
    await resumeMultipart(env, JSON.parse(target)).abort();
  } catch (error) {
    if (!isMultipartGone(error)) throw error;
  }
  return true;
}
