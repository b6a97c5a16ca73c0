// Unfinished uploads, remembered across reloads. A browser forgets the files themselves.

import type { UploadState } from "../../../client/index.ts";
import type { Policy } from "../../../client/policy.ts";
import { tryStorage } from "../dom.ts";

const PREFIX = "chunkgate:";
/** As long as the gateway keeps blocks. */
const LIFETIME_MS = 30 * 24 * 3600 * 1000;

interface Entry {
  name: string;
  savedAt: number;
  state: UploadState;
}

/** Tokens with the same place can carry on each other's uploads. */
export function placeOf({ scope, prefix }: Policy): string {
  return prefix ? `${scope}/${prefix}` : scope;
}

/** The client checks the saved blocks against the file, so name and size are enough here. */
export function memoryKey(policy: Policy, path: string, size: number): string {
  return PREFIX + JSON.stringify([location.pathname, placeOf(policy), path, size]);
}

export function recall(key: string): Entry | undefined {
  const entry: Entry | undefined = tryStorage(() => JSON.parse(localStorage.getItem(key) ?? ""));
  if (entry && Date.now() - entry.savedAt < LIFETIME_MS) return entry;
  forget(key);
  return undefined;
}

export function remember(key: string, name: string, state: UploadState): void {
  tryStorage(() => localStorage.setItem(key, JSON.stringify({ name, savedAt: Date.now(), state })));
}

export function forget(key: string): void {
  tryStorage(() => localStorage.removeItem(key));
}

export function recallAll(): (Entry & { key: string })[] {
  const keys = tryStorage(() => Object.keys(localStorage)) ?? [];
  return keys.flatMap((key) => {
    const entry = key.startsWith(PREFIX) ? recall(key) : undefined;
    return entry ? [{ ...entry, key }] : [];
  });
}
