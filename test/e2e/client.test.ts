// chunkgate/client in Node, and the command that is built on it.

import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { discard, UploadError, upload } from "../../src/client/index.ts";
import { KiB, MiB, randomBytes, summary, wcsHash } from "../support/bytes.ts";
import { KEY, token } from "../support/keys.ts";
import { freePort, run, startLink } from "../support/server.ts";
import { useGateway } from "./gateway.ts";

const gateway = useGateway();
const DATA = randomBytes(26 * MiB + 1);

afterEach(() => vi.restoreAllMocks());

describe("upload", () => {
  const put = (data, options) =>
    upload(new Blob([data]), { endpoint: gateway.origin, token: token(), ...options });

  /** Every state of an upload that is aborted halfway. */
  async function interrupted(key) {
    const controller = new AbortController();
    const states = [];
    const onProgress = ({ storedBytes }) => storedBytes > 12 * MiB && controller.abort();
    await expect(
      put(DATA, {
        key,
        chunkSize: MiB,
        signal: controller.signal,
        onProgress,
        onState: (state) => states.push(JSON.stringify(state)),
      }),
    ).rejects.toMatchObject({ name: "AbortError" });
    return states.map((text) => JSON.parse(text));
  }

  test("fills blocks in parallel, and gives the key, the hash and the reply", async () => {
    const seen = [];
    const options = {
      key: "é/x",
      chunkSize: 2 * MiB,
      token: async () => token({ returnBody: "v=$(x:v)" }),
      variables: { v: "a/b?" },
      onProgress: (progress) => seen.push(progress),
    };
    expect(await put(DATA, options)).toMatchObject({
      key: "é/x",
      hash: wcsHash(DATA),
      reply: { v: "a/b?" },
    });
    expect(
      seen.some(({ blocks }) => blocks.filter((share) => share > 0 && share < 1).length > 1),
    ).toBe(true);
    expect(seen.at(-1)).toEqual({
      storedBytes: DATA.length,
      totalBytes: DATA.length,
      blocks: [1, 1, 1, 1],
    });
    await gateway.expectFile("é/x", DATA);
  });

  test("uploads an empty file", async () => {
    await put("", { key: "empty" });
    await gateway.expectFile("empty", "");
  });

  test("resumes from its last state, without sending that again", async () => {
    const state = (await interrupted("resumed")).at(-1);
    const fetch = vi.spyOn(globalThis, "fetch");
    await put(DATA, { key: "resumed", state, chunkSize: MiB });
    expect(fetch.mock.calls.length).toBeLessThanOrEqual(27 - 12 + 1);
    await gateway.expectFile("resumed", DATA);
  });

  test("resumes from a state that is behind, or whose blocks are gone", async () => {
    await put(DATA, { key: "behind", state: (await interrupted("behind"))[2] });
    const state = (await interrupted("gone")).at(-1);
    await discard(state, { endpoint: gateway.origin, token: token() });
    await gateway.expectNothingStaged();
    await put(DATA, { key: "gone", state });
    for (const key of ["behind", "gone"]) await gateway.expectFile(key, DATA);
  });

  test("notices a file that has changed since its state was saved", async () => {
    const changed = Buffer.from(DATA).fill(0, 100, 200);
    await put(changed, { key: "changed", state: (await interrupted("changed")).at(-1) });
    await gateway.expectFile("changed", changed);
  });

  test("sends a chunk again that was damaged, refused for a moment, or lost", async () => {
    const { fetch } = globalThis;
    vi.spyOn(globalThis, "fetch")
      .mockImplementationOnce((request) => fetch(request, { body: Buffer.alloc(KiB) }))
      .mockImplementationOnce(async () => new Response("<html>", { status: 503 }))
      .mockImplementationOnce((request) =>
        fetch(request).then(() => Promise.reject(new TypeError("fetch failed"))),
      );
    const onRetry = vi.fn();
    await put(DATA.subarray(0, 3 * KiB), { key: "retried", chunkSize: KiB, onRetry });
    expect(onRetry).toHaveBeenCalledTimes(3);
    await gateway.expectFile("retried", DATA.subarray(0, 3 * KiB));
  });

  test("gives up at once on a refusal, with the gateway's words", async () => {
    const onRetry = vi.fn();
    const error = await put(DATA, { key: "k", token: token({ deadline: 1 }), onRetry }).catch(
      (caught) => caught,
    );
    expect(error).toBeInstanceOf(UploadError);
    expect([error.status, error.message, onRetry.mock.calls]).toEqual([
      401,
      expect.stringMatching(/expired/),
      [],
    ]);
  });
});

describe("the command", () => {
  const { at } = gateway.folder;
  const chunkgate = (args, env) =>
    run(process.execPath, [resolve("dist/cli/main.js"), ...args], {
      cwd: at(),
      env: {
        CHUNKGATE_ENDPOINT: gateway.origin,
        CHUNKGATE_KEY_ID: KEY.id,
        CHUNKGATE_SECRET: KEY.secret,
        XDG_STATE_HOME: at("state"),
        ...env,
      },
    });

  test("put resumes after Ctrl-C, and get outlasts a broken connection", async () => {
    writeFileSync(at("a b.bin"), DATA);
    const link = await startLink(gateway.origin);
    onTestFinished(link.stop);
    link.gate = () => (link.sent > 15 * MiB ? "stall" : undefined);
    const env = { CHUNKGATE_ENDPOINT: link.origin };
    const first = chunkgate(["put", "a b.bin", "--parallel", "1"], env);
    await expect.poll(() => link.sent, { timeout: 60_000 }).toBeGreaterThan(15 * MiB);
    first.child.kill("SIGINT");
    expect(await first).toMatchObject({
      code: 130,
      stderr: expect.stringMatching(/Run put again/),
    });

    link.gate = () => {};
    const second = await chunkgate(["put", "a b.bin"], env);
    expect(second).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/Resuming after \d+\.\d MB/),
    });
    expect(JSON.parse(second.stdout)).toEqual({ key: "a b.bin", hash: wcsHash(DATA) });
    expect(readdirSync(at("state", "chunkgate"))).toEqual([]);

    const download = chunkgate(["get", "a b.bin"], env);
    download.child.stdout.once("data", link.drop);
    expect(summary((await download).stdout)).toBe(summary(DATA));
    await chunkgate(["get", "a b.bin", "-o", "copy"]);
    expect(summary(readFileSync(at("copy")))).toBe(summary(DATA));
  });

  test("a token from `token` lets `put` work without a key", async () => {
    writeFileSync(at("small"), "abc");
    const made = String((await chunkgate(["token", "--key", "scoped", "--max-bytes", "3"])).stdout);
    expect(
      (
        await chunkgate(["put", "small", "--token", made], {
          CHUNKGATE_KEY_ID: "",
          CHUNKGATE_SECRET: "",
        })
      ).code,
    ).toBe(0);
    await gateway.expectFile("scoped", "abc");
  });

  test("put works where it cannot save its state, and get writes through a link", async () => {
    writeFileSync(at("plain"), "abc");
    expect(await chunkgate(["put", "plain"], { XDG_STATE_HOME: at("plain") })).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/cannot be resumed/),
    });
    symlinkSync(at("target"), at("link"));
    await chunkgate(["get", "plain", "-o", "link"]);
    expect(readFileSync(at("target"), "utf8")).toBe("abc");
  });

  test("exits with a code and a message for each kind of failure", async () => {
    writeFileSync(at("taken"), "abc");
    for (const [args, env, code, message] of [
      [["put", "taken"], {}, 0, /Uploaded 3 B/],
      [["put", "taken"], {}, 1, /--overwrite/],
      [["put", "taken", "--overwrite"], { CHUNKGATE_SECRET: "wrong" }, 1, /wrong signature/],
      [["put", "missing"], {}, 1, /no such file/],
      [["get", "missing", "-o", "none"], {}, 1, /no file named "missing"/],
      [["put"], {}, 2, /one FILE/],
      [["get", "k", "--overwrite"], {}, 2, /no --overwrite/],
      [["token", "--expires", "soon"], {}, 2, /whole number/],
      [["token"], { CHUNKGATE_SECRET: "" }, 2, /CHUNKGATE_SECRET/],
      [
        ["put", "taken", "--endpoint", `http://127.0.0.1:${await freePort()}`],
        {},
        3,
        /cannot be reached/,
      ],
    ]) {
      expect(await chunkgate(args, env), args.join(" ")).toMatchObject({
        code,
        stderr: expect.stringMatching(message),
      });
    }
    expect(existsSync(at("none"))).toBe(false);
    expect(String((await chunkgate(["--help"])).stdout)).toMatch(/^Usage:/);
  });
});
