import { expect } from "vitest";
import { send } from "../../support/gateway.ts";
import { token } from "../../support/keys.ts";

export const item = (key = "file", conflictPolicy = "REJECT") => ({
  id: `/uploads/${key}`,
  supportedProtocols: ["CHUNKED"],
  conflictPolicy,
});
export const outcome = async (response) => ({
  status: response.status,
  ...(await response.json()),
});
export const refusal = (status, why) => ({
  status,
  why: expect.stringMatching(why),
  errorCode: null,
});

export async function create(items, policy) {
  const headers = { Authorization: `Bearer ${token(policy)}` };
  return outcome(
    await send({
      method: "POST",
      path: "/api/files/upload",
      headers,
      body: JSON.stringify({ items }),
    }),
  );
}

export async function session(key, conflictPolicy, policy) {
  const [{ endpoint, token }] = (await create([item(key, conflictPolicy)], policy)).responses;
  const headers = { "Chunked-Upload-Token": token };
  const request = (offset, body, extra) => ({
    method: "POST",
    path: endpoint,
    headers: { ...headers, "Chunked-Upload-Offset": `${offset}`, ...extra },
    body: Buffer.from(body),
  });
  return {
    request,
    chunk: async (...args) => outcome(await send(request(...args))),
    finish: async () =>
      outcome(await send({ method: "POST", path: `${endpoint}/finish`, headers })),
    size: async () => (await outcome(await send({ path: endpoint, headers }))).size,
  };
}

export const total = (size) => ({ "Chunked-Upload-Total-Size": `${size}` });
