import { writeFileSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { MiB, randomBytes, wcsHash } from "../support/bytes.ts";
import { token } from "../support/keys.ts";
import { startLink } from "../support/server.ts";
import { executablePath, useBrowser } from "./browser.ts";
import { useGateway } from "./gateway.ts";

describe.runIf(executablePath)("the upload page", () => {
  const gateway = useGateway();
  const open = useBrowser();
  const DATA = randomBytes(40 * MiB);

  /** The page behind a link that stalls once `limit` bytes have gone up. */
  async function openThrottled(name, limit) {
    const link = await startLink(gateway.origin);
    onTestFinished(link.stop);
    link.limit = limit;
    link.gate = () => (link.sent > link.limit ? "stall" : undefined);
    const file = gateway.folder.at(name);
    writeFileSync(file, DATA);
    const page = await open(`${link.origin}/#token=${token()}`);
    await page.setInputFiles("#picker", file);
    await page.waitForFunction(() => document.querySelector("progress").value > 0.2);
    const unblock = (next = Number.POSITIVE_INFINITY) => {
      link.limit = next;
      link.drop();
    };
    return { page, link, file, unblock };
  }

  const status = (page, text) => page.locator(".status", { hasText: text }).first().waitFor();

  test("pauses, resumes, and resumes again after a reload", async () => {
    const { page, link, file, unblock } = await openThrottled("video.bin", 22 * MiB);
    expect(page.url()).not.toContain("token");
    expect(await page.locator(".blocks i").count()).toBe(5);
    await page.getByRole("button", { name: "Pause video.bin" }).click();
    await status(page, "Paused");
    const paused = await page.locator("progress").evaluate((bar) => bar.value);
    unblock(link.sent + 8 * MiB);
    await page.keyboard.press("Enter");
    await page.waitForFunction(
      (before) => document.querySelector("progress").value > before,
      paused,
    );
    await page.getByRole("button", { name: "Pause video.bin" }).click();
    const stored = await page.locator("progress").evaluate((bar) => bar.value);

    unblock();
    await page.reload();
    await page.getByText("Unfinished: video.bin").waitFor();
    link.sent = 0;
    await page.setInputFiles("#picker", file);
    await status(page, "Uploaded");
    expect(link.sent).toBeLessThan((1 - stored) * DATA.length + MiB);
    expect(await page.locator("dd").allTextContents()).toEqual(["video.bin", wcsHash(DATA)]);
    await gateway.expectFile("video.bin", DATA);
    expect(page.problems).toEqual([]);
  });

  test("carries on by itself after the network drops", async () => {
    const { page, unblock } = await openThrottled("dropped.bin", 22 * MiB);
    await page.context().setOffline(true);
    unblock();
    await status(page, "Connection lost");
    await page.context().setOffline(false);
    await status(page, "Uploaded");
    await gateway.expectFile("dropped.bin", DATA);
  });

  test("cancel deletes what was sent", async () => {
    const { page, unblock } = await openThrottled("cancelled.bin", 22 * MiB);
    await page.getByRole("button", { name: "Pause" }).click();
    unblock();
    await page.getByRole("button", { name: "Cancel cancelled.bin" }).click();
    await status(page, "Cancelled");
    await gateway.expectNothingStaged();
    await gateway.expectFile("cancelled.bin", null);
  });

  test("takes dropped files, explains errors, and keeps names as text at phone width", async () => {
    const page = await open(gateway.origin, {
      viewport: { width: 320, height: 600 },
      colorScheme: "dark",
    });
    const names = [`<img src=x onerror=alert(1)>${"long".repeat(30)}.txt`, "second.txt"];
    await page.evaluate((names) => {
      const dataTransfer = new DataTransfer();
      for (const name of names) dataTransfer.items.add(new File([name], name));
      dispatchEvent(new DragEvent("drop", { dataTransfer }));
    }, names);
    await status(page, "Needs a token");
    await page.getByLabel("Upload token").fill(token({ deadline: 1 }));
    await page.getByRole("button", { name: "Try again" }).first().click();
    await page.getByText("The token has expired").waitFor();
    await page.getByLabel("Upload token").fill(token());
    for (const name of names) await page.getByRole("button", { name: `Try again ${name}` }).click();
    await page.locator("li[data-phase=done]").nth(1).waitFor();
    expect(await page.locator(".name").allTextContents()).toEqual(names);
    for (const name of names) await gateway.expectFile(name, name);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  });

  test("opens its file picker by keyboard", async () => {
    const page = await open(gateway.origin);
    const chooser = page.waitForEvent("filechooser");
    for (const key of ["Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    expect((await chooser).isMultiple()).toBe(true);
  });
});
