// Tells screen readers what happens to each file, without a flood when there are hundreds.

import { find } from "../dom.ts";

const INTERVAL_MS = 1000;
const MAX_SENTENCES = 3;

/** The newest news of each file. */
const pending = new Map<string, { text: string; isProblem: boolean }>();

export function announce(name: string, news: string, isProblem = false): void {
  if (pending.size === 0) setTimeout(speak, INTERVAL_MS);
  pending.set(name, { text: `${name}: ${news}`, isProblem });
}

function speak(): void {
  const all = [...pending.values()].sort((a, b) => Number(b.isProblem) - Number(a.isProblem));
  const sentences = all.slice(0, MAX_SENTENCES).map(({ text }) => text);
  if (all.length > MAX_SENTENCES) sentences.push(`And ${all.length - MAX_SENTENCES} more.`);
  find("#announcer").textContent = sentences.join(" ");
  pending.clear();
}
