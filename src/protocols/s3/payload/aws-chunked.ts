// The `aws-chunked` framing: `<hex size>[;chunk-signature=…]`, the data, and after a chunk of
// size 0 any trailers.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { Lookahead } from "../../../bytes/lookahead.ts";
import { Scanner } from "../../../bytes/scanner.ts";
import type { Bytes } from "../../../bytes/stream.ts";
import type { GatewayError } from "../../../common/errors.ts";
import { s3Error } from "../errors.ts";
import type { ChunkVerifier } from "../request.ts";
import { sha256 } from "../signatures/v4.ts";

const MAX_LINE_BYTES = 1024;
const MAX_TRAILER_LINES = 16;
const SIZE_LINE = /^([0-9a-f]{1,12})(?:;chunk-signature=(\w+))?$/i;
const TRAILER_SIGNATURE = "x-amz-trailer-signature";

/** Yields the data, and fills `trailers` before it ends. With `verify`, all must be signed. */
export async function* decodeAwsChunked(
  source: Bytes,
  trailers: Map<string, string>,
  verify?: ChunkVerifier,
): Bytes {
  const scanner = new Scanner(source);
  for (;;) {
    const line = (await scanner.line(MAX_LINE_BYTES))?.trim() ?? "";
    const [, hex, signature = ""] = SIZE_LINE.exec(line) ?? [];
    if (hex === undefined) throw broken("a chunk's size is missing");
    const size = Number.parseInt(hex, 16);
    const hash = verify && createHash("sha256");
    for (let left = size; left > 0; ) {
      if (scanner.window.length === 0 && !(await scanner.more())) {
        throw broken("it ends inside a chunk");
      }
      const piece = scanner.consume(left);
      hash?.update(piece);
      left -= piece.length;
      yield piece;
    }
    if (hash) verify("PAYLOAD", hash.digest("hex"), signature);
    if (size === 0) break;
    if ((await scanner.line(2))?.trim() !== "") throw broken("a chunk is longer than it says");
  }
  await readTrailers(scanner, trailers);
  const signature = trailers.get(TRAILER_SIGNATURE) ?? "";
  trailers.delete(TRAILER_SIGNATURE);
  const text = [...trailers].map(([name, value]) => `${name}:${value}\n`).join("");
  if (text !== "") verify?.("TRAILER", sha256(text), signature);
}

/** For a body whose headers leave it open: it is framed if it starts with a chunk's size. */
export async function* decodeIfFramed(source: Bytes, trailers: Map<string, string>): Bytes {
  const body = new Lookahead(source);
  await body.fillPast(MAX_LINE_BYTES);
  const start = Buffer.from(body.peek(MAX_LINE_BYTES)).toString("latin1");
  const [firstLine = "", ...otherLines] = start.split("\r\n");
  const isFramed = otherLines.length > 0 && SIZE_LINE.test(firstLine);
  yield* isFramed ? decodeAwsChunked(body.rest(), trailers) : body.rest();
}

/** Clients differ in their blank lines here, so it reads to the very end. */
async function readTrailers(scanner: Scanner, trailers: Map<string, string>): Promise<void> {
  for (let count = 0; count < MAX_TRAILER_LINES; count++) {
    const line = await scanner.line(MAX_LINE_BYTES);
    if (line === undefined && scanner.window.length === 0) return;
    if (line?.trim() === "") continue;
    const [name, value] = line?.split(":") ?? [];
    if (!name || value === undefined) break;
    trailers.set(name.trim().toLowerCase(), value.trim());
  }
  throw broken("its trailers are malformed");
}

function broken(problem: string): GatewayError {
  return s3Error("IncompleteBody", `The aws-chunked body is broken: ${problem}.`);
}
