// The upload page: the ways in which files arrive, and how they are shown.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { token } from "../support/keys.ts";
import { executablePath, useBrowser } from "./browser.ts";
import { useGateway } from "./gateway.ts";
import { status, textFile } from "./page.ts";

describe.runIf(executablePath)("the upload page", () => {
  const gateway = useGateway();
  const open = useBrowser();
  const { at } = gateway.folder;
  const openPage = (options) => open(`${gateway.origin}/#token=${token()}`, options);
  const uploaded = (page, count) => page.getByText(`${count} uploaded`, { exact: true }).waitFor();

  function makeFolder(name, paths) {
    for (const side of ["a", "b"]) mkdirSync(at(name, side), { recursive: true });
    for (const path of paths) writeFileSync(at(name, path), path);
  }

  /** As the operating system does it, since a script cannot put a folder in a DataTransfer. */
  async function drop(page, ...files) {
    const session = await page.context().newCDPSession(page);
    const data = { items: [], files, dragOperationsMask: 1 };
    for (const type of ["dragEnter", "dragOver", "drop"]) {
      await session.send("Input.dispatchDragEvent", { type, x: 100, y: 100, data });
    }
  }

  test("a picked folder keeps its paths", async () => {
    const paths = ["a/IMG_1.jpg", "a/IMG_2.jpg", "a/IMG_10.jpg", "b/IMG_1.jpg"];
    makeFolder("picked", paths);
    const page = await openPage();
    await page.setInputFiles("#folder-picker", at("picked"));
    await uploaded(page, "4 files");
    expect(await page.locator(".name").allTextContents()).toEqual(
      paths.map((path) => `picked/${path}`),
    );
    for (const path of paths) await gateway.expectFile(`picked/${path}`, path);
  });

  test("a dropped folder keeps its paths, past the 100 that a browser lists at once", async () => {
    const paths = ["b/0", ...Array.from({ length: 101 }, (_, index) => `a/${index}`)];
    makeFolder("dropped", paths);
    writeFileSync(at("beside"), "beside");
    mkdirSync(at("empty"));
    const page = await openPage();
    await drop(page, at("empty"));
    await page.getByText("There are no files in that folder.").waitFor();
    await drop(page, at("dropped"), at("beside"));
    await uploaded(page, "103 files");
    for (const path of paths) await gateway.expectFile(`dropped/${path}`, path);
    await gateway.expectFile("beside", "beside");
  });

  test("a pasted picture gets a name of its own, and a thumbnail", async () => {
    const page = await openPage({ permissions: ["clipboard-read", "clipboard-write"] });
    await page.evaluate(async () => {
      const canvas = new OffscreenCanvas(300, 200);
      Object.assign(canvas.getContext("2d"), { fillStyle: "#f00" }).fillRect(0, 0, 300, 200);
      const item = new ClipboardItem({ "image/png": await canvas.convertToBlob() });
      await navigator.clipboard.write([item]);
    });
    await page.keyboard.press("ControlOrMeta+V");
    await uploaded(page, "1 file");
    const name = await page.locator(".name").textContent();
    expect(name).toMatch(/^pasted-[\d-]+\.png$/);
    expect(String((await gateway.download(name)).subarray(1, 4))).toBe("PNG");
    const pixel = await page
      .locator(".thumbnail canvas")
      .evaluate((canvas) => [...canvas.getContext("2d").getImageData(40, 40, 1, 1).data]);
    expect(pixel).toEqual([255, 0, 0, 255]);
    expect(page.problems).toEqual([]);
  });

  test("a broken picture keeps its label, and the next gets its thumbnail", async () => {
    const page = await openPage();
    await page.setInputFiles("#picker", [
      { name: "broken.png", mimeType: "image/png", buffer: Buffer.from("no picture") },
      { name: "sound.png", mimeType: "image/png", buffer: readFileSync("docs/upload-page.png") },
    ]);
    await page.locator(".thumbnail canvas").waitFor();
    expect(await page.locator(".thumbnail").allTextContents()).toEqual(["png", ""]);
    expect(page.problems).toEqual([]);
  });

  test("names stay text, and fit at phone width", async () => {
    const page = await openPage({ viewport: { width: 320, height: 600 }, colorScheme: "dark" });
    const name = `<img src=x onerror=alert(1)>${"long".repeat(30)}.txt`;
    await page.setInputFiles("#picker", textFile(name));
    await status(page, "Uploaded");
    expect(await page.locator(".name").allTextContents()).toEqual([name]);
    await gateway.expectFile(name, name);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  });

  test("announcements name the file", async () => {
    const page = await open(`${gateway.origin}/#token=${token({ fsizeLimit: 20 })}`);
    const hear = (text) => page.getByRole("status").filter({ hasText: text }).waitFor();
    await page.setInputFiles("#picker", textFile("spoken.txt"));
    await hear("spoken.txt: Uploaded.");
    await page.setInputFiles("#picker", textFile("big.txt", "x".repeat(21)));
    await hear("big.txt: Too large.");
  });

  test("its file picker opens by keyboard", async () => {
    const page = await open(gateway.origin);
    const chooser = page.waitForEvent("filechooser");
    for (const key of ["Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    expect((await chooser).isMultiple()).toBe(true);
  });
});
