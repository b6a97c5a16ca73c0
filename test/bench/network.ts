// How long uploads take under the network model, as multiples of a bare Worker's time.

import { upload } from "../../src/client/index.ts";
import { KiB, MiB, randomBytes } from "../support/bytes.ts";
import { ObsClient, TusClient, UcloudClient, WcsClient } from "../support/clients.ts";
import { pathOf, signed, token } from "../support/keys.ts";
import { interleave, median, printTable, timed, withRuntime } from "./harness.ts";

const DATA = randomBytes(20_000_000);
const [SMALL, PHOTO, CHUNKED, LARGE] = [100_000, 3_000_000, 2 * MiB, DATA.length];

export const network = () =>
  withRuntime(async ({ origin, send, bare, baseline, reset }) => {
    const by = (Client, chunkSize) => (key, data) =>
      new Client(send, {
        key,
        data,
        chunkSize: chunkSize ?? data.length,
        overwrite: false,
      }).upload();
    async function putObject(key, body) {
      const { ok } = await send(signed({ method: "PUT", path: pathOf(key), body }));
      if (!ok) throw new Error("PutObject failed.");
    }
    const byOwnClient = (key, data) =>
      upload(new Blob([data]), { endpoint: origin, token: token(), key });
    const byBareWorker = (key, data) =>
      data.length === LARGE ? baseline(data, 8 * MiB) : bare(`put/${key}`, data);

    const uploads = [
      ["100 KB by tus", SMALL, by(TusClient)],
      ["100 KB by WCS blocks", SMALL, by(WcsClient)],
      ["100 KB by UCloud", SMALL, by(UcloudClient)],
      ["100 KB by PutObject", SMALL, putObject],
      ["3 MB by tus, one PATCH", PHOTO, by(TusClient)],
      ["3 MB by `chunkgate/client`", PHOTO, byOwnClient],
      ["2 MiB by tus, 256 KiB chunks", CHUNKED, by(TusClient, 256 * KiB)],
      ["2 MiB by WCS, 256 KiB chunks", CHUNKED, by(WcsClient, 256 * KiB)],
      ["20 MB by tus, 8 MiB chunks", LARGE, by(TusClient, 8 * MiB)],
      ["20 MB by S3, 8 MiB parts", LARGE, by(ObsClient, 8 * MiB)],
    ];
    const sizes = [SMALL, PHOTO, CHUNKED, LARGE];
    const runs = [...sizes.map((size) => ["", size, byBareWorker]), ...uploads];
    const tasks = runs.map(
      ([, size, run]) =>
        () =>
          timed(() => run(crypto.randomUUID(), DATA.subarray(0, size))),
    );
    await interleave(1, tasks, reset);
    const times = (await interleave(Number(process.env.ROUNDS ?? 7), tasks, reset)).map(median);
    const rows = uploads.map(([name, size], index) => {
      const [time, base] = [times[sizes.length + index], times[sizes.indexOf(size)]];
      return [name, `${time.toFixed(0)} ms`, `${base.toFixed(0)} ms`, (time / base).toFixed(2)];
    });
    printTable("Under the network model", ["Upload", "Time", "Bare Worker", "Multiple"], rows);
  }, "test/bench/network-worker.ts");
