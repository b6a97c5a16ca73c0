// examples/attachments, started by its own script and used in Chromium.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { SAMPLES } from "../apps/samples.ts";
import { summary } from "../support/bytes.ts";
import { TUS, tusMetadata } from "../support/clients.ts";
import { freePort, temporaryFolder } from "../support/server.ts";
import { executablePath, useBrowser } from "./browser.ts";

const PICTURE = readFileSync("docs/upload-page.png");

describe.runIf(executablePath)("the attachments example", () => {
  const open = useBrowser();
  const state = temporaryFolder();
  let origin;
  let server;

  beforeAll(async () => {
    const port = await freePort();
    origin = `http://127.0.0.1:${port}`;
    const flags = `--ip 127.0.0.1 --port ${port} --inspector-port 0 --persist-to`.split(" ");
    const args = ["examples/attachments/start.mjs", ...flags, state.path];
    server = spawn(process.execPath, args, { detached: true });
    let output = "";
    for (const stream of [server.stdout, server.stderr]) {
      stream.on("data", (text) => {
        output += text;
      });
    }
    const hasSettled = () => output.includes("Ready on") || server.exitCode !== null;
    await vi.waitUntil(hasSettled, { timeout: 150_000, interval: 100 });
    expect(server.exitCode, output).toBeNull();
  });

  afterAll(async () => {
    if (server.exitCode === null) {
      process.kill(-server.pid, "SIGKILL");
      await once(server, "exit");
    }
    state.remove();
  });

  async function signIn(name) {
    const page = await open(origin);
    await page.getByRole("button", { name }).click();
    await page.getByRole("button", { name, pressed: true }).waitFor();
    return page;
  }

  /** Gives what the page says in the end. */
  async function attach(page, name, buffer, caption = "") {
    const mimeType = { png: "image/png", pdf: "application/pdf", csv: "text/csv" }[name.slice(-3)];
    await page.locator("#file").setInputFiles({ name, mimeType, buffer });
    await page.getByLabel("Caption").fill(caption);
    await page.getByRole("button", { name: "Upload" }).click();
    await page.getByRole("button", { name: "Upload", disabled: false }).waitFor();
    return page.getByRole("status").textContent();
  }

  test("a user's files get rows, and the browser their ids", async () => {
    const page = await signIn("Ada");
    expect(await attach(page, "page.png", PICTURE, "Ünï <b>")).toBe("Saved as attachment #1.");
    expect(await attach(page, "notes.pdf", SAMPLES.pdf)).toBe("Saved as attachment #2.");
    await page.reload();
    const titles = page.locator("#attachments .title");
    await expect
      .poll(() => titles.allTextContents(), { timeout: 60_000 })
      .toEqual(["notes.pdf", "Ünï <b>"]);
    const link = await page.getByRole("link", { name: "Open" }).last().getAttribute("href");
    expect(link).toMatch(/\/files\/uploads\/users\/ada\/[\w-]{36}\.png\?/);
    expect(summary(Buffer.from(await (await fetch(link)).arrayBuffer()))).toBe(summary(PICTURE));
    expect(page.problems).toEqual([]);
  });

  test("wrong files are refused with the gateway's reason, and get no row", async () => {
    const page = await signIn("Grace");
    expect(await attach(page, "a.csv", SAMPLES.csv)).toMatch(/^The file is declared as text\/csv/);
    expect(await attach(page, "a.png", SAMPLES.exe)).toMatch(/^The file's first bytes/);
    expect(await attach(page, "a.pdf", Buffer.alloc(20_000_001))).toMatch(/20000000 bytes/);
    expect(await (await page.request.get(`${origin}/api/attachments`)).json()).toEqual([]);
  });

  test("only the admin sees and cancels an upload in progress", async () => {
    expect((await fetch(`${origin}/api/token`, { method: "POST" })).status).toBe(401);
    const { request } = await signIn("Grace");
    expect((await request.get(`${origin}/api/admin/uploads`)).status()).toBe(403);
    const { token } = await (await request.post(`${origin}/api/token`)).json();
    const headers = {
      ...TUS,
      Authorization: token,
      "Upload-Length": "5000000",
      "Upload-Metadata": tusMetadata({ filename: "slow.png" }),
    };
    const created = await fetch(`${origin}/files/tus/`, { method: "POST", headers });

    const page = await signIn("Admin");
    const row = page.getByRole("listitem").filter({ hasText: "grace: 0 kB of 5.0 MB" });
    await row.waitFor();
    await row.getByRole("button", { name: "Cancel" }).click();
    await row.waitFor({ state: "detached" });
    const head = await fetch(created.headers.get("Location"), { method: "HEAD", headers: TUS });
    expect(head.status).toBe(404);
  });
});
