// The client, the command and the page with the token's prefix and link, and open uploads.

import { writeFileSync } from "node:fs";
import { Upload } from "tus-js-client";
import { describe, expect, onTestFinished, test } from "vitest";
import { readUploadResult, upload } from "../../src/client/index.ts";
import { MiB, randomBytes, wcsHash } from "../support/bytes.ts";
import { token } from "../support/keys.ts";
import { startLink } from "../support/server.ts";
import { executablePath, useBrowser } from "./browser.ts";
import { commandFor, jsonLines } from "./command.ts";
import { useGateway } from "./gateway.ts";
import { button, rowButtons, status, textFile } from "./page.ts";

const gateway = useGateway();
const chunkgate = commandFor(gateway);
const { at } = gateway.folder;
const POLICY = { prefix: "users/7/", linkSeconds: 600 };

const fetchText = async (link) => (await fetch(link)).text();

describe("the client", () => {
  test("upload gives the key below the token's prefix, and a link", async () => {
    const options = { endpoint: gateway.origin, token: token(POLICY), key: "é.txt" };
    const result = await upload(new Blob(["abc"]), options);
    const hash = wcsHash(Buffer.from("abc"));
    expect(result).toMatchObject({ key: "users/7/é.txt", size: 3, hash });
    expect(await fetchText(result.link)).toBe("abc");
  });

  test("readUploadResult reads tus-js-client's last response", async () => {
    const { lastResponse } = await new Promise((onSuccess, onError) => {
      new Upload(Buffer.from("abc"), {
        endpoint: `${gateway.origin}/tus/`,
        headers: { Authorization: token(POLICY) },
        metadata: { filename: "tus.txt" },
        onSuccess,
        onError,
      }).start();
    });
    const file = readUploadResult(lastResponse);
    expect(file).toMatchObject({ key: "users/7/tus.txt", size: 3 });
    expect(await fetchText(file.link)).toBe("abc");
  });
});

describe("the command", () => {
  test("put obeys a token from `token`, and prints the key and link", async () => {
    const flags = "--prefix inbox/ --naming rename --types text/plain --link-expires 1h";
    const made = String((await chunkgate(["token", ...flags.split(" ")])).stdout);
    const put = (name) => chunkgate(["put", name, "--token", made, "--json"]);
    for (const name of ["a.txt", "a.html"]) writeFileSync(at(name), "abc");
    await put("a.txt");
    const [second] = jsonLines(await put("a.txt"));
    expect(second.key).toBe("inbox/a(1).txt");
    expect(await fetchText(second.link)).toBe("abc");
    expect((await put("a.html")).code).toBe(1);
  });

  test("uploads lists a running put, and cancelling it stops that put", async () => {
    writeFileSync(at("open.bin"), randomBytes(8 * MiB));
    const link = await startLink(gateway.origin);
    onTestFinished(link.stop);
    const { promise: cancelled, resolve } = Promise.withResolvers();
    link.gate = () => (link.sent > 2.5 * MiB ? cancelled : undefined);
    const running = chunkgate(["put", "open.bin"], { CHUNKGATE_ENDPOINT: link.origin });
    onTestFinished(() => running.child.kill());

    const list = async (prefix) => jsonLines(await chunkgate(["uploads", prefix, "--json"]));
    await expect
      .poll(() => list("open"), { timeout: 60_000, interval: 1000 })
      .toMatchObject([{ key: "open.bin", protocol: "wcs" }]);
    const [{ id }] = await list("open");
    expect(await list("other")).toEqual([]);
    const { stdout } = await chunkgate(["uploads", "open"]);
    expect(String(stdout)).toMatch(/^\S+ {2}\d{4}-\d\d-\d\d \d\d:\d\d {2}wcs .*B {2}open\.bin\n$/);

    expect(await chunkgate(["uploads", "--cancel", id])).toMatchObject({ code: 0 });
    resolve();
    expect((await running).code).toBe(1);
    await gateway.expectFile("open.bin", null);
    await expect.poll(() => list("open"), { timeout: 60_000, interval: 1000 }).toEqual([]);
  });

  test("uploads names a wrong secret", async () => {
    expect(await chunkgate(["uploads"], { CHUNKGATE_SECRET: "wrong" })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("Check CHUNKGATE_KEY_ID and CHUNKGATE_SECRET"),
    });
  });
});

describe.runIf(executablePath)("the upload page", () => {
  const open = useBrowser();

  test("stores below the prefix, and copies a link that works", async () => {
    const permissions = ["clipboard-read", "clipboard-write"];
    const page = await open(`${gateway.origin}/#token=${token(POLICY)}`, { permissions });
    await page.setInputFiles("#picker", textFile("page.txt", "abc"));
    await button(page, "Copy link page.txt").click();
    await button(page, "Copied page.txt").waitFor();
    expect(await fetchText(await page.evaluate(() => navigator.clipboard.readText()))).toBe("abc");
    await gateway.expectFile("users/7/page.txt", "abc");
  });

  test("selects the link where there is no clipboard", async () => {
    const page = await open(`${gateway.origin}/#token=${token(POLICY)}`);
    await page.evaluate(() => Object.defineProperty(navigator, "clipboard", { value: undefined }));
    await page.setInputFiles("#picker", textFile("plain.txt", "abc"));
    await button(page, "Copy link plain.txt").click();
    expect(await fetchText(await page.evaluate(() => String(getSelection())))).toBe("abc");
  });

  test("offers no link unless the token allows one", async () => {
    const page = await open(`${gateway.origin}/#token=${token()}`);
    await page.setInputFiles("#picker", textFile("private.txt"));
    await status(page, "Uploaded");
    expect(await rowButtons(page)).toEqual(["Details", "Dismiss"]);
  });
});
