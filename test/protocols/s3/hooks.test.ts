import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { createGateway } from "../../../src/library.ts";
import { FORM_TYPE, formBody } from "../../support/bytes.ts";
import { expectFile, HOUR, ORIGIN } from "../../support/gateway.ts";
import { signed, signedPolicy } from "../../support/keys.ts";
import { read } from "./calls.ts";

const REQUESTS = {
  copy() {
    const headers = { "x-obs-copy-source": "uploads/source" };
    return signed({ method: "PUT", path: "/uploads/file", headers });
  },
  form() {
    const fields = { bucket: "uploads", key: "file", "x-amz-meta-color": "red" };
    const expiration = new Date(Date.now() + HOUR).toISOString();
    const all = Object.entries({
      ...fields,
      ...signedPolicy({ expiration, conditions: [fields] }),
    });
    const parts = all.map(([name, data]) => ({ name, data }));
    const body = formBody([...parts, { name: "file", data: "abc", filename: "picked.txt" }]);
    return { method: "POST", path: "/uploads", headers: { "Content-Type": FORM_TYPE }, body };
  },
};

test.each([
  ["copy", "file"],
  ["form", "picked.txt"],
])("onUploadCreate sees a %s, and may refuse it but not move it", async (kind, name) => {
  await env.FILES.put("uploads/source", "abc", { customMetadata: { color: "red" } });
  let seen;
  async function errorWith(answer) {
    const onUploadCreate = (upload) => {
      seen = upload;
      return answer;
    };
    const { path, ...init } = REQUESTS[kind]();
    const request = new Request(ORIGIN + path, init);
    const gateway = createGateway({ onUploadCreate });
    return (await read(await gateway.fetch(request, env, { waitUntil() {} }))).error;
  }
  expect(await errorWith({ refuse: "No." })).toBe("403 AccessDenied");
  expect(await errorWith({ key: "elsewhere" })).toBe("400 InvalidArgument");
  expect(seen).toMatchObject({ key: "file", name, size: 3, fields: { color: "red" } });
  await expectFile("file", null);
});
