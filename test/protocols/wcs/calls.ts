import { send } from "../../support/gateway.ts";
import { b64, token } from "../../support/keys.ts";

/** The three WCS calls for one batch. Each gives the status and the JSON, merged. */
export function batch(policy = {}, shared = {}) {
  const base = { UploadBatch: crypto.randomUUID(), Key: b64("file"), ...shared };
  async function post(path, body, extra) {
    const entries = Object.entries({ Authorization: token(policy), ...base, ...extra });
    const headers = entries.filter(([, value]) => value !== undefined);
    const response = await send({ method: "POST", path, headers, body });
    return { status: response.status, ...(await response.json()) };
  }
  const calls = {
    post,
    mkblk: (size, order, body, extra) => post(`/mkblk/${size}/${order}`, body, extra),
    bput: ({ ctx, offset }, body, extra) => post(`/bput/${ctx}/${offset}`, body, extra),
    mkfile: (size, blocks, extra, suffix = "") =>
      post(`/mkfile/${size}${suffix}`, blocks.map(({ ctx }) => ctx).join(","), extra),
    whole: async (data, extra, suffix) =>
      calls.mkfile(data.length, [await calls.mkblk(data.length, 0, data)], extra, suffix),
  };
  return calls;
}
