// The note about uploads that an earlier visit left unfinished.

import { find, setShown, setText } from "../dom.ts";
import { currentToken } from "../token-field.ts";
import { discardQuietly } from "../uploads/gateway.ts";
import { forget, recallAll } from "../uploads/memory.ts";
import type { Queue } from "../uploads/queue.ts";
import { listNames } from "../words.ts";

let entries = recallAll();

export function setUpUnfinished(queue: Queue): void {
  find("#dismiss-unfinished").addEventListener("click", () => {
    const token = currentToken();
    for (const { key, state } of entries) {
      forget(key);
      if (token) discardQuietly(state, token.text);
    }
    entries = [];
    drawUnfinished(queue);
  });
}

export function drawUnfinished({ jobs }: Queue): void {
  entries = entries.filter(({ name }) => !jobs.some(({ path }) => path === name));
  const names = listNames(entries.map(({ name }) => name));
  setText(find("#unfinished p"), `Unfinished: ${names}. Choose a file again to resume it.`);
  setShown(find("#unfinished"), entries.length > 0);
}
