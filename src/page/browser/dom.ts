export function find<T extends HTMLElement = HTMLElement>(
  selector: string,
  root: ParentNode = document,
): T {
  const found = root.querySelector<T>(selector);
  if (!found) throw new Error(`The page has no ${selector}.`);
  return found;
}

/** Storage may be switched off or full. The page then only loses its memory across reloads. */
export function tryStorage<T>(use: () => T): T | undefined {
  try {
    return use();
  } catch {
    return undefined;
  }
}

/** Leaves the same text alone, since a screen reader speaks each change and a selection is lost. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

/** A hidden button would drop the keyboard's focus at the top of the page. */
export function setShown(element: HTMLElement, isShown: boolean): void {
  if (element.hidden === !isShown) return;
  if (!isShown) releaseFocus(element);
  element.hidden = !isShown;
}

export function releaseFocus(element: HTMLElement): void {
  if (!element.contains(document.activeElement)) return;
  const row = element.parentElement?.closest("li");
  (row ?? find("#choose")).focus({ preventScroll: true });
}
