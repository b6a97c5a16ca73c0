import { isPlatformFault } from "./errors.ts";

const DELAYS_MS = [25, 100, 400, 1000];

/** Repeats a call that is safe to repeat. One that consumes a stream is not. */
export async function withRetries<T>(
  call: () => Promise<T>,
  isWorthRetrying: (error: unknown) => boolean = isPlatformFault,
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
