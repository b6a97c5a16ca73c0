// The ways in which files arrive: picked, dropped or pasted, alone or in folders.

import { find, setText } from "./dom.ts";
import { type ChosenFile, type Found, readEntry } from "./folders.ts";
import { listNames } from "./words.ts";

type OnFiles = (files: ChosenFile[]) => void;

const collator = new Intl.Collator(undefined, { numeric: true });

export function setUpIntake(onFiles: OnFiles): void {
  setUpPicker("#choose", "#picker", onFiles);
  setUpPicker("#choose-folder", "#folder-picker", onFiles);

  addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  addEventListener("drop", async (event) => {
    document.body.classList.remove("dragging");
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    onFiles(await readTransfer(event.dataTransfer));
  });
  addEventListener("paste", async (event) => {
    if (!event.clipboardData?.types.includes("Files")) return;
    event.preventDefault();
    const files = await readTransfer(event.clipboardData);
    onFiles(files.map(namePastedPicture));
  });
}

function setUpPicker(button: string, input: string, onFiles: OnFiles): void {
  const picker = find<HTMLInputElement>(input);
  find(button).addEventListener("click", () => picker.click());
  picker.addEventListener("change", () => {
    const files = [...(picker.files ?? [])];
    picker.value = "";
    showNote("");
    const chosen = files.map((file) => ({ file, path: file.webkitRelativePath || file.name }));
    onFiles(picker.webkitdirectory ? sortByPath(chosen) : chosen);
  });
}

async function readTransfer({ items }: DataTransfer): Promise<ChosenFile[]> {
  // The browser empties the list at the first await.
  const entries = [...items].map((item) => ({
    entry: item.webkitGetAsEntry(),
    file: item.getAsFile(),
  }));
  const found: Found = { files: [], unreadable: [] };
  for (const { entry, file } of entries) {
    if (entry?.isDirectory) await readEntry(entry, entry.name, found);
    else if (file) found.files.push({ file, path: file.name });
  }
  if (found.unreadable.length > 0) showNote(`Could not read ${listNames(found.unreadable)}.`);
  else showNote(found.files.length === 0 ? "There are no files in that folder." : "");
  const hasFolder = entries.some(({ entry }) => entry?.isDirectory);
  return hasFolder ? sortByPath(found.files) : found.files;
}

/** Browsers list a folder in no useful order. */
function sortByPath(files: ChosenFile[]): ChosenFile[] {
  return files.sort((a, b) => collator.compare(a.path, b.path));
}

/** Browsers call every copied picture "image.png", so the second would find its name taken. */
function namePastedPicture({ file, path }: ChosenFile): ChosenFile {
  const extension = /^image(\.\w+)$/.exec(path)?.[1];
  if (!extension) return { file, path };
  const time = new Date().toLocaleString("sv").replace(/\D/g, "-");
  return { file, path: `pasted-${time}${extension}` };
}

function showNote(text: string): void {
  setText(find("#intake-note"), text);
}
