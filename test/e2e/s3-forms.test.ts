// Forms that the real SDKs sign, sent by a real browser.

import { writeFileSync } from "node:fs";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { HeadObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import ObsClient from "esdk-obs-nodejs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { hash, MiB, randomBytes } from "../support/bytes.ts";
import { KEY } from "../support/keys.ts";
import { listen } from "../support/server.ts";
import { executablePath, useBrowser } from "./browser.ts";
import { useGateway } from "./gateway.ts";

describe.runIf(executablePath)("a form in a browser", () => {
  const FORM =
    "<meta charset=utf-8><form method=post enctype=multipart/form-data><input type=file name=file><button name=go>Go</button></form>";
  const app = http.createServer((_, response) =>
    response.setHeader("Content-Type", "text/html").end(FORM),
  );
  let appOrigin;
  beforeAll(async () => {
    appOrigin = `http://localhost:${await listen(app)}`;
  });
  afterAll(() => app.close());
  const gateway = useGateway();
  const open = useBrowser();
  const Bucket = "uploads";
  const NAME = "a b+é.png";
  const DATA = randomBytes(5 * MiB);
  const aws = () =>
    new S3Client({
      endpoint: gateway.origin,
      region: "us-east-1",
      credentials: { accessKeyId: KEY.id, secretAccessKey: KEY.secret },
    });
  const head = (Key) => aws().send(new HeadObjectCommand({ Bucket, Key }));

  async function fillIn({ url, fields }, data) {
    const page = await open(appOrigin);
    writeFileSync(gateway.folder.at(NAME), data);
    await page.setInputFiles("input", gateway.folder.at(NAME));
    await page.evaluate(
      ([url, fields]) => {
        const [form] = document.forms;
        form.action = url;
        for (const [name, value] of Object.entries(fields)) {
          form.prepend(
            Object.assign(document.createElement("input"), { type: "hidden", name, value }),
          );
        }
      },
      [url, fields],
    );
    return page;
  }

  const sendByScript = (page) =>
    page.evaluate(async () => {
      const [form] = document.forms;
      const response = await fetch(form.action, { method: "POST", body: new FormData(form) });
      return [response.status, await response.text()];
    });

  test("from s3-presigned-post is stored, and leads back to the application", async () => {
    const post = await createPresignedPost(aws(), {
      Bucket,
      Key: `in/\${filename}`,
      Fields: { success_action_redirect: `${appOrigin}/done`, "x-amz-meta-user": "7" },
      Conditions: [
        ["starts-with", "$Content-Type", "image/"],
        ["content-length-range", 1, 5 * MiB],
      ],
    });
    post.fields["Content-Type"] = "image/png";
    const page = await fillIn(post, DATA);
    await page.click("button");
    await page.waitForURL(/done/);
    const [key, etag] = [`in/${NAME}`, `"${hash("md5", DATA)}"`];
    const query = Object.fromEntries(new URL(page.url()).searchParams);
    expect(query).toEqual({ bucket: Bucket, key, etag });
    await gateway.expectFile(key, DATA);
    expect(await head(key)).toMatchObject({
      ETag: etag,
      ContentType: "image/png",
      Metadata: { user: "7" },
    });
    await gateway.expectNothingStaged();
  });

  test("can read why it was refused", async () => {
    const Conditions = [["content-length-range", 1, 10]];
    const post = await createPresignedPost(aws(), { Bucket, Key: "refused", Conditions });
    const forged = { ...post, fields: { ...post.fields, "X-Amz-Signature": "0".repeat(64) } };
    for (const [form, status, code] of [
      [post, 400, "EntityTooLarge"],
      [forged, 403, "SignatureDoesNotMatch"],
    ]) {
      const reply = await sendByScript(await fillIn(form, DATA.subarray(0, MiB)));
      expect(reply).toEqual([status, expect.stringContaining(code)]);
    }
    await gateway.expectFile("refused", null);
  });

  test.each([
    ["obs", "x-obs-", ({ Policy, Signature }) => ({ AccessKeyId: KEY.id, Policy, Signature })],
    ["obs", "x-obs-", ({ Token }) => ({ token: Token })],
    ["v2", "x-amz-", ({ Policy, Signature }) => ({ AWSAccessKeyId: KEY.id, Policy, Signature })],
  ])("from the OBS SDK, signing as %s (%#), is stored", async (signature, prefix, fieldsOf) => {
    const client = new ObsClient({
      access_key_id: KEY.id,
      secret_access_key: KEY.secret,
      server: gateway.origin.replace("127.0.0.1", "obs.localhost"),
      signature,
      is_signature_negotiation: false,
    });
    await sleep(100);
    const key = crypto.randomUUID();
    const FormParams = {
      [`${prefix}meta-user`]: "7",
      "content-type": "text/plain",
      success_action_status: "201",
    };
    const signed = client.createPostSignatureSync({ Bucket, Key: key, FormParams });
    const url = gateway.origin.replace("127.0.0.1", "uploads.obs.localhost");
    const page = await fillIn({ url, fields: { key, ...FormParams, ...fieldsOf(signed) } }, "abc");
    expect(await sendByScript(page)).toEqual([201, expect.stringContaining(`<Key>${key}</Key>`)]);
    await gateway.expectFile(key, "abc");
    expect(await head(key)).toMatchObject({ ContentType: "text/plain", Metadata: { user: "7" } });
  });
});
