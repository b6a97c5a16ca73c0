// The upload page: takes files, and runs a few of their uploads at a time.

import { find } from "./dom.ts";
import { setUpTokenField } from "./token-field.ts";
import { Job } from "./uploads/job.ts";
import { unfinishedNames } from "./uploads/memory.ts";

const PARALLEL_FILES = 2;

const jobs: Job[] = [];
const picker = find<HTMLInputElement>("#picker");

setUpTokenField();
refresh();

find("#choose").addEventListener("click", () => picker.click());
picker.addEventListener("change", () => {
  add(picker.files);
  picker.value = "";
});
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  add(event.dataTransfer?.files);
});

function add(files: FileList | null | undefined): void {
  for (const file of files ?? []) {
    // Two jobs for one file would share their saved state.
    const isListed = jobs.some(
      (job) => isUnderWay(job) && job.file.name === file.name && job.file.size === file.size,
    );
    if (!isListed) jobs.push(new Job(file, refresh));
  }
  refresh();
}

function isUnderWay({ phase }: Job): boolean {
  return phase === "waiting" || phase === "running" || phase === "paused";
}

function refresh(): void {
  const running = jobs.filter(({ phase }) => phase === "running").length;
  const waiting = jobs.filter(({ phase }) => phase === "waiting");
  for (const job of waiting.slice(0, PARALLEL_FILES - running)) job.start();

  const names = unfinishedNames().filter((name) => !jobs.some(({ file }) => file.name === name));
  find("#unfinished").textContent =
    names.length > 0 ? `Unfinished: ${names.join(", ")}. Choose a file again to resume it.` : "";
}
