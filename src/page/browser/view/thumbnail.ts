// Draws a picture's thumbnail once its row is in view. A canvas keeps only the small copy, and
// needs no more from the page's Content-Security-Policy.

/** Twice the size on the page, for dense screens. */
const PIXELS = 88;
const MAX_FILE_BYTES = 50_000_000;

const files = new WeakMap<Element, File>();
/** Pictures are decoded one at a time, since each takes its full size in memory meanwhile. */
let lastDrawing = Promise.resolve();

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    const file = files.get(target);
    if (!isIntersecting || !file) continue;
    observer.unobserve(target);
    // A picture that the browser cannot decode keeps its label.
    lastDrawing = lastDrawing.then(() => draw(target, file)).catch(() => {});
  }
});

/** Shows the file's extension until there is a picture. */
export function showThumbnail(box: HTMLElement, file: File): void {
  box.textContent = /\.(\w{1,4})$/.exec(file.name)?.[1] ?? "";
  if (!file.type.startsWith("image/") || file.size > MAX_FILE_BYTES) return;
  files.set(box, file);
  observer.observe(box);
}

export function dropThumbnail(box: HTMLElement): void {
  observer.unobserve(box);
}

async function draw(box: Element, file: File): Promise<void> {
  const picture = await createImageBitmap(file);
  const side = Math.min(picture.width, picture.height);
  const [left, top] = [(picture.width - side) / 2, (picture.height - side) / 2];
  const canvas = Object.assign(document.createElement("canvas"), { width: PIXELS, height: PIXELS });
  const context = canvas.getContext("2d");
  if (context) {
    context.imageSmoothingQuality = "high";
    context.drawImage(picture, left, top, side, side, 0, 0, PIXELS, PIXELS);
    box.replaceChildren(canvas);
  }
  picture.close();
}
