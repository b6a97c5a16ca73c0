// Ways to look at the upload page.

export const button = (page, name) => page.getByRole("button", { name, exact: true });

export const status = (page, text) => page.locator(".status", { hasText: text }).first().waitFor();

export const statuses = (page) => page.locator(".status").allTextContents();

/** The buttons of every row. */
export const rowButtons = (page) => page.locator("li button:visible").allTextContents();

export const textFile = (name, text = name) => ({
  name,
  mimeType: "text/plain",
  buffer: Buffer.from(text),
});
