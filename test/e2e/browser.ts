import { chromium } from "playwright-core";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { findProgram } from "../support/server.ts";

export const executablePath = findProgram(
  [process.env.CHROMIUM ?? [], "chromium-browser", "google-chrome", "chromium"].flat(),
  "Install it (on Debian: apt-get install chromium), or set CHROMIUM to a Chrome's path.",
);

/** Gives a function that opens a URL in a fresh profile. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  });
  afterAll(() => browser?.close());
  return async (url, options) => {
    const page = await (await browser.newContext(options)).newPage();
    onTestFinished(() => page.context().close());
    page.setDefaultTimeout(60_000);
    page.problems = [];
    page.on("pageerror", (error) => page.problems.push(error.message));
    page.on(
      "console",
      (message) =>
        /Content.Security.Policy/.test(message.text()) && page.problems.push(message.text()),
    );
    await page.goto(url);
    return page;
  };
}
