// mkblk and bput. A block's chunks form a chain.

import { type Grant, verifyUploadToken } from "../../auth/upload-token.ts";
import { digesting } from "../../bytes/digest.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import { GiB } from "../../common/units.ts";
import type { ChunkIntent } from "../../engine/index.ts";
import { MAX_BLOCKS } from "../../engine/index.ts";
import { bodyLength, readBody } from "../../http/body.ts";
import { requireCount } from "../../http/numbers.ts";
import type { Call, Params } from "../../http/protocol.ts";
import { formatCtx, parseCtx } from "./ctx.ts";
import { badCtx } from "./errors.ts";
import { destinationOf, keyOf, specOf, uploadOf } from "./target.ts";

const MAX_BLOCK_BYTES = 4 * GiB;

export async function makeBlock(call: Call, params: Params): Promise<Response> {
  const { headers } = call.request;
  const grant = verifyUploadToken(call.settings, headers.get("Authorization"));
  const capacity = requireCount(params.size, "The block size");
  const block = requireCount(params.order, "The block order");
  if (capacity > MAX_BLOCK_BYTES || block >= MAX_BLOCKS) {
    throw new GatewayError(
      "malformed",
      `A file is limited to ${MAX_BLOCKS} blocks of ${MAX_BLOCK_BYTES} bytes.`,
    );
  }
  const key = keyOf(call, grant);
  const guess = key
    ? destinationOf(call, grant, { key, mimeType: headers.get("MimeType") })
    : undefined;
  const placement = { rule: "start-chain", capacity } as const;
  return storeChunk(call, grant, { block, placement, create: specOf(grant, guess) });
}

export async function putChunk(call: Call, params: Params): Promise<Response> {
  const grant = verifyUploadToken(call.settings, call.request.headers.get("Authorization"));
  const offset = requireCount(params.offset, "The offset");
  const { block, link } = parseCtx(params.ctx);
  try {
    return await storeChunk(call, grant, {
      block,
      placement: { rule: "extend-chain", link, offset },
    });
  } catch (error) {
    throw hasReason(error, "stale-link", "no-such-upload", "closed") ? badCtx() : error;
  }
}

/** An addition to the protocol, which has no way to cancel. */
export async function discardBlocks(call: Call): Promise<Response> {
  const grant = verifyUploadToken(call.settings, call.request.headers.get("Authorization"));
  await uploadOf(call, grant)
    .abort()
    .catch((error) => {
      if (!hasReason(error, "no-such-upload")) throw error;
    });
  return new Response(null, { status: 204 });
}

async function storeChunk(
  call: Call,
  grant: Grant,
  intent: Omit<ChunkIntent, "length">,
): Promise<Response> {
  let checksum = "";
  let crc32 = 0;
  let bytes = digesting(readBody(call), "md5", (digest) => {
    checksum = digest.toString("hex");
  });
  bytes = digesting(bytes, "crc32", (digest) => {
    crc32 = digest.readUInt32BE();
  });
  const { link = "", end } = await uploadOf(call, grant).write({
    ...intent,
    bytes,
    length: bodyLength(call.request),
    maxBytes: grant.maxBytes,
    digest: () => `${checksum} ${crc32}`,
  });
  return Response.json({
    ctx: formatCtx({ block: intent.block, link }),
    checksum,
    crc32,
    offset: end,
  });
}
