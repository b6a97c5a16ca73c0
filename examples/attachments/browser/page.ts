// What each part of the page needs.

export async function api<T>(path: string, method = "GET"): Promise<T> {
  const response = await fetch(`/api/${path}`, { method });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export function find<T extends Element>(selector: string, root: ParentNode = document): T {
  const element = root.querySelector<T>(selector);
  if (!element) throw new Error(`The page has no ${selector}.`);
  return element;
}

/** A copy of a template's row, with a title and a line of detail. */
export function newRow(template: string, title: string, detail: string): HTMLElement {
  const copy = document.importNode(find<HTMLTemplateElement>(template).content, true);
  find(".title", copy).textContent = title;
  find(".detail", copy).textContent = detail;
  return find("li", copy);
}

export function formatSize(bytes: number): string {
  return bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
