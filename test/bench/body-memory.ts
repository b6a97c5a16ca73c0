// How much of the isolate's memory one body holds, at points along it.

import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { blobPart, FORM_TYPE, formBody, KiB, MiB, randomBytes } from "../support/bytes.ts";
import { blobForm, ObsClient, TusClient, WcsClient } from "../support/clients.ts";
import { token } from "../support/keys.ts";
import { startGateway } from "../support/server.ts";
import { printTable, sender } from "./harness.ts";
import { openInspector } from "./inspector.ts";

const DATA = randomBytes(16 * MiB);
const BODIES = 8;
/** Just short of each size at which the gateway hands on what it holds. */
const STALLS = [1 * MiB, 2 * MiB, 4 * MiB, 6 * MiB].map((size) => size - 8 * KiB);

const firstChunk = (Client, chunkSize) => async (send) => {
  const client = new Client(send, { key: crypto.randomUUID(), data: DATA, chunkSize });
  await client.start();
  return new Promise((resolve) => {
    client.send = (request) => new Promise(() => resolve(request));
    client.pending()[0]();
  });
};

function fileForm() {
  const parts = [
    { name: "token", data: token() },
    { name: "file", filename: crypto.randomUUID(), data: DATA },
  ];
  return {
    method: "POST",
    path: "/file/upload",
    headers: { "Content-Type": FORM_TYPE },
    body: formBody(parts),
  };
}

const REQUESTS = [
  ["tus, an 8 MiB chunk", firstChunk(TusClient, 8 * MiB)],
  ["S3, an 8 MiB part", firstChunk(ObsClient, 8 * MiB)],
  ["WCS, a 2 MiB chunk", firstChunk(WcsClient, 2 * MiB)],
  ["A form with a 16 MiB file", fileForm],
  ["A form with a 16 MiB Perkeep blob", () => blobForm([blobPart(DATA)])],
];

/** The live bytes for one body, at each stall. */
async function heldBy(makeRequest) {
  const gateway = await startGateway({ entry: "test/bench/worker.ts", inspectorPort: 0 });
  const inspector = await openInspector(gateway.miniflare);
  async function liveBytes() {
    await sleep(700);
    await inspector.call("HeapProfiler.takeHeapSnapshot");
    const { usedSize, backingStorageSize } = await inspector.call("Runtime.getHeapUsage");
    return usedSize + backingStorageSize;
  }
  const requests = [];
  for (let count = 0; count < BODIES; count++)
    requests.push(await makeRequest(sender(gateway.origin)));
  const before = await liveBytes();
  const sockets = requests.map(({ method, path, headers, body }) =>
    http
      .request(gateway.origin + path, {
        method,
        headers: { ...headers, "Content-Length": body.length },
        agent: false,
      })
      .on("error", () => {}),
  );
  const held = [];
  let sent = 0;
  for (const end of STALLS.filter((stall) => stall < requests[0].body.length)) {
    for (const [index, socket] of sockets.entries())
      socket.write(requests[index].body.subarray(sent, end));
    sent = end;
    held.push(((await liveBytes()) - before) / BODIES);
  }
  for (const socket of sockets) socket.destroy();
  inspector.close();
  await gateway.stop();
  return held;
}

export async function bodyMemory() {
  const rows = [];
  const inMiB = (bytes) => (bytes ? `${(bytes / MiB).toFixed(1)} MiB` : "");
  for (const [name, makeRequest] of REQUESTS) {
    const held = await heldBy(makeRequest);
    // At the last stall, every body that is long enough streams.
    rows.push([name, inMiB(Math.max(...held)), inMiB(held[STALLS.length - 1])]);
  }
  printTable("Memory that one body holds", ["Body", "At most", "While it streams"], rows);
}
