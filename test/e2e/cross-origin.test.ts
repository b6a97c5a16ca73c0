// Browser clients on a second origin, so that CORS is real.

import { globSync, readFileSync, writeFileSync } from "node:fs";
import http from "node:http";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { createDownloadUrl } from "../../src/library.ts";
import { blobRef, MiB, randomBytes, wcsHash } from "../support/bytes.ts";
import { basic, KEY, signed, token } from "../support/keys.ts";
import { bundle, listen } from "../support/server.ts";
import { executablePath, useBrowser } from "./browser.ts";
import { useGateway } from "./gateway.ts";

describe.runIf(executablePath)("from another origin", () => {
  const app = http.createServer((_, response) =>
    response.setHeader("Content-Type", "text/html").end("<input type=file>"),
  );
  let port;
  beforeAll(async () => {
    port = await listen(app);
  });
  afterAll(() => app.close());
  const gateway = useGateway(() => ({ vars: { CORS_ORIGINS: `http://localhost:${port}` } }));
  const open = useBrowser();
  const DATA = randomBytes(13 * MiB);

  /** A page that has `data` as `window.file`, and a script loaded. */
  async function openApp(data, script, host = "localhost") {
    const page = await open(`http://${host}:${port}`);
    writeFileSync(gateway.folder.at("picked.bin"), data);
    await page.setInputFiles("input", gateway.folder.at("picked.bin"));
    await page.evaluate(
      () => Object.assign(window, { file: document.querySelector("input").files[0] }).name,
    );
    if (script) await page.addScriptTag(script);
    return page;
  }

  test.each([
    ["blocks", DATA],
    ["a form", DATA.subarray(0, 4 * MiB)],
  ])("wcs-js-sdk sends %s", async (key, data) => {
    const page = await openApp(data, { path: "node_modules/wcs-js-sdk/dist/wcs.min.js" });
    const reply = await page.evaluate(
      async ([token, origin, key]) => {
        const { data } = await new Promise((onComplete, onError) =>
          wcs.wcsUpload(file, token, origin, { key }, { onComplete, onError }).putFile(),
        );
        return typeof data === "string" ? JSON.parse(wcs.URLSafeBase64Decode(data)) : data;
      },
      [token(), gateway.origin, key],
    );
    expect(reply).toEqual({ key, hash: wcsHash(data) });
    await gateway.expectFile(key, data);
  });

  test.each(["127.0.0.1", "obs.localhost"])(
    "esdk-obs-browserjs uploads to %s, and reads an error",
    async (host) => {
      const page = await openApp(DATA, {
        path: globSync("node_modules/esdk-obs-browserjs/dist/*/esdk-obs-browserjs.*.min.js")[0],
      });
      const replies = await page.evaluate(
        async ([key, server, Key]) => {
          const client = new ObsClient({
            access_key_id: key.id,
            secret_access_key: key.secret,
            server,
          });
          const uploaded = await client.uploadFile({
            Bucket: "uploads",
            Key,
            SourceFile: file,
            PartSize: 3 * 1024 * 1024,
            TaskNum: 3,
          });
          return [
            uploaded.CommonMsg,
            (await client.getObject({ Bucket: "uploads", Key: "missing" })).CommonMsg,
          ];
        },
        [KEY, gateway.origin.replace("127.0.0.1", host), host],
      );
      expect(replies).toMatchObject([
        { Status: 200 },
        { Status: 404, Code: "NoSuchKey", RequestId: expect.stringMatching(/./) },
      ]);
      await gateway.expectFile(host, DATA);
    },
  );

  test("tus-js-client uploads", async () => {
    const page = await openApp(DATA, { path: "node_modules/tus-js-client/dist/tus.min.js" });
    await page.evaluate(
      ([token, origin]) =>
        new Promise((done, onError) => {
          const options = {
            endpoint: `${origin}/tus/`,
            headers: { Authorization: `Bearer ${token}` },
            metadata: { key: "tus" },
            chunkSize: 6e6,
          };
          new tus.Upload(file, { ...options, onSuccess: () => done(), onError }).start();
        }),
      [token(), gateway.origin],
    );
    await gateway.expectFile("tus", DATA);
  });

  test("the Uppy example in docs/tus.md uploads", async () => {
    const contents = /```js\n(.*?)```/s.exec(readFileSync("docs/tus.md", "utf8"))[1];
    const content = bundle("", {
      entryPoints: undefined,
      stdin: { contents, resolveDir: "." },
      format: "iife",
      globalName: "example",
      conditions: [],
    });
    const page = await openApp(DATA, { content });
    const count = await page.evaluate(
      async ([origin, token]) =>
        (await example.uploadFiles([file], origin, token)).successful.length,
      [gateway.origin, token()],
    );
    expect(count).toBe(1);
    await gateway.expectFile("picked.bin", DATA);
  });

  test("plain fetch uploads through UCloud and Perkeep", async () => {
    const page = await openApp(DATA);
    const received = await page.evaluate(
      async ([origin, token, basic, ref]) => {
        const post = async (url, headers, body) =>
          (await fetch(url, { method: "POST", headers, body })).json();
        const items = [
          { id: "/uploads/ucloud", supportedProtocols: ["CHUNKED"], conflictPolicy: "REJECT" },
        ];
        const [session] = (
          await post(
            `${origin}/api/files/upload`,
            { Authorization: `Bearer ${token}` },
            JSON.stringify({ items }),
          )
        ).responses;
        await post(
          session.endpoint,
          {
            "Chunked-Upload-Token": session.token,
            "Chunked-Upload-Offset": 0,
            "Chunked-Upload-Total-Size": file.size,
            "UCloud-Username": "u",
          },
          file,
        );
        const form = new FormData();
        form.append(ref, file);
        return (await post(`${origin}/bs/uploads/camli/upload`, { Authorization: basic }, form))
          .received;
      },
      [gateway.origin, token(), basic(), blobRef(DATA)],
    );
    expect(received).toEqual([{ blobRef: blobRef(DATA), size: DATA.length }]);
    await gateway.expectFile("ucloud", DATA);
  });

  test.each([
    ["localhost", true],
    ["127.0.0.1", false],
  ])("a script on %s can read errors: %s", async (host, canRead) => {
    const page = await openApp("", undefined, host);
    for (const path of [
      "/mkblk/1/0",
      "/api/files/upload",
      "/bs/uploads/camli/upload",
      "/tus/",
      "/uploads/k?uploads",
    ]) {
      for (const headers of [{}, { Authorization: "wrong" }]) {
        const seen = await page.evaluate(
          ([url, headers]) =>
            fetch(url, { method: "POST", headers }).then(
              async (response) => [
                response.ok,
                response.headers.has("X-Request-Id"),
                (await response.text()).length > 0,
              ],
              String,
            ),
          [gateway.origin + path, headers],
        );
        expect(seen).toEqual(canRead ? [false, true, true] : "TypeError: Failed to fetch");
      }
    }
  });

  test.each([
    ["page.html", "<p>shown</p><script>window.ran = true</script>"],
    [
      "image.svg",
      '<svg xmlns="http://www.w3.org/2000/svg"><text>shown</text><script>window.ran = true</script></svg>',
    ],
  ])("an uploaded %s is shown, but runs no script on the gateway's origin", async (key, text) => {
    await gateway.send(signed({ method: "PUT", path: `/uploads/${key}`, body: Buffer.from(text) }));
    const page = await open(
      createDownloadUrl(KEY, { endpoint: gateway.origin, bucket: "uploads", key }),
    );
    expect(
      await page.evaluate(() => [
        document.querySelector("p, text").textContent,
        window.ran,
        window.origin,
      ]),
    ).toEqual(["shown", undefined, "null"]);
  });
});
