import { isOverloaded, isTransientError, UnreachableObject } from "./errors.ts";

const DELAYS_MS = [25, 100, 400, 1000];

/** Repeats a call that is safe to repeat. One that consumes a stream is not. */
export async function withRetries<T>(
  call: () => Promise<T>,
  isWorthRetrying: (error: unknown) => boolean = isTransientError,
): Promise<T> {
  for (const delay of DELAYS_MS) {
    try {
      return await call();
    } catch (error) {
      if (!isWorthRetrying(error)) throw error;
      await scheduler.wait(delay * (0.5 + Math.random()));
    }
  }
  return call();
}

/** Calls a Durable Object. `call` must make a fresh stub each time: one that threw stays broken. */
export async function callObject<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await withRetries(call, (error) => !isOverloaded(error));
  } catch (cause) {
    throw new UnreachableObject(`A Durable Object call failed: ${cause}`, { cause });
  }
}
