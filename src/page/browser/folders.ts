// Reads a dropped folder, through the browser's callbacks.

export interface ChosenFile {
  file: File;
  /** Its name, behind those of the folders that it came in. */
  path: string;
}

export interface Found {
  files: ChosenFile[];
  unreadable: string[];
}

/** Adds a file, or all that is below a folder, to `found`. */
export async function readEntry(entry: FileSystemEntry, path: string, found: Found): Promise<void> {
  try {
    if (entry.isFile) {
      found.files.push({ file: await fileOf(entry as FileSystemFileEntry), path });
      return;
    }
    for (const child of await childrenOf(entry as FileSystemDirectoryEntry)) {
      await readEntry(child, `${path}/${child.name}`, found);
    }
  } catch {
    found.unreadable.push(path);
  }
}

function fileOf(entry: FileSystemFileEntry): Promise<File> {
  return new Promise((resolve, reject) => entry.file(resolve, reject));
}

/** Chrome gives 100 entries a call. */
async function childrenOf(folder: FileSystemDirectoryEntry): Promise<FileSystemEntry[]> {
  const reader = folder.createReader();
  const children: FileSystemEntry[] = [];
  while (true) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (batch.length === 0) break;
    children.push(...batch);
  }
  return children;
}
