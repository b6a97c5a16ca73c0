import { api, find, formatSize, newRow } from "./page.ts";

interface Attachment {
  id: number;
  name: string;
  type: string;
  size: number;
  caption: string;
  link: string;
}

export async function showAttachments(): Promise<void> {
  const attachments = await api<Attachment[]>("attachments");
  find("#attachments").replaceChildren(...attachments.map(rowOf));
}

function rowOf({ id, name, type, size, caption, link }: Attachment): HTMLElement {
  const row = newRow("#attachment", caption || name, `#${id} · ${name} · ${formatSize(size)}`);
  find<HTMLAnchorElement>("a", row).href = link;
  if (type.startsWith("image/")) {
    find(".preview", row).replaceChildren(Object.assign(new Image(), { src: link, alt: "" }));
  }
  return row;
}
