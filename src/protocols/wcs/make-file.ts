// mkfile: joins the listed blocks into the file.

import { verifyUploadToken } from "../../auth/upload-token.ts";
import { fromPercentEncoding } from "../../bytes/encoding.ts";
import type { TreeHash } from "../../bytes/tree-hash.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import { MiB } from "../../common/units.ts";
import type { Block, Finish } from "../../engine/index.ts";
import { MAX_BLOCKS, tooLarge } from "../../engine/index.ts";
import { readText } from "../../http/body.ts";
import { requireCount } from "../../http/numbers.ts";
import type { Call } from "../../http/protocol.ts";
import { type Ctx, parseCtx } from "./ctx.ts";
import { badCtx } from "./errors.ts";
import { BLOCK_UNIT, formatHash } from "./file-hash.ts";
import { replyFor } from "./reply.ts";
import { decodeText, destinationOf, keyOf, specOf, uploadOf } from "./target.ts";

const MAX_LIST_BYTES = 5 * MiB;

export async function makeFile(call: Call): Promise<Response> {
  const { headers } = call.request;
  const grant = verifyUploadToken(call.settings, headers.get("Authorization"));
  const upload = uploadOf(call, grant);
  const { size, fields } = parsePath(call.path);
  if (size > grant.maxBytes) throw tooLarge(grant.maxBytes);
  const destination = destinationOf(call, grant, {
    key: keyOf(call, grant) ?? fields.get("key") ?? (await upload.find())?.destination?.key,
    mimeType: headers.get("MimeType") ?? fields.get("mimeType"),
    deadline: headers.get("Deadline"),
  });
  const list = parseList(await readText(call, MAX_LIST_BYTES, "The ctx list"));
  if (list.length === 0 && size > 0) throw new GatewayError("malformed", "The ctx list is empty.");

  const finish: Finish = {
    request: [size, list, destination.key, destination.http],
    create: list.length === 0 ? specOf(grant, destination) : undefined,
    prepare: (blocks) => ({ blocks: pickBlocks(blocks, list, size), destination }),
  };
  const receipt = await upload.finish(finish).catch((error) => {
    throw hasReason(error, "no-such-upload", "closed") && list.length > 0 ? badCtx() : error;
  });
  const hash = formatHash(receipt.treeHash as TreeHash);
  const file = { destination, hash, size, fields, startedAt: receipt.startedAt };
  let reply = receipt.reply ?? (await replyFor(call, grant, file));
  // A repeat must not call back again, nor show another `$(costTime)`.
  if (!receipt.reply && (grant.callbackUrl || grant.returnBody)) {
    reply = await upload.saveReply(finish, reply);
  }
  return new Response(reply, { headers: { "Content-Type": "application/json" } });
}

/** `/mkfile/<size>` is followed by pairs of a name and its value in base64. */
function parsePath(path: string): { size: number; fields: Map<string, string> } {
  const [, , size, ...rest] = path
    .split("/")
    .map((segment) => fromPercentEncoding(segment) ?? segment);
  const fields = new Map<string, string>();
  for (let index = 0; index < rest.length; index += 2) {
    const [name, value] = rest.slice(index);
    if (name && value === undefined) {
      throw new GatewayError("malformed", `The path gives ${name} no value.`);
    }
    if (name && value) fields.set(name, decodeText(value, name));
  }
  return { size: requireCount(size, "The file size"), fields };
}

function parseList(text: string): Ctx[] {
  const items = text.split(",", MAX_BLOCKS + 2).filter((item) => item.trim() !== "");
  if (items.length > MAX_BLOCKS) {
    throw new GatewayError("malformed", `A file is limited to ${MAX_BLOCKS} blocks.`);
  }
  const list = items.map(parseCtx);
  if (new Set(list.map(({ link }) => link)).size < list.length) {
    throw new GatewayError("malformed", "The list names a ctx twice.");
  }
  return list;
}

function pickBlocks(stored: Block[], list: Ctx[], size: number): Pick<Block, "number" | "tag">[] {
  const byNumber = new Map(stored.map((block) => [block.number, block]));
  const blocks = list.map(({ block: number, link }) => {
    const block = byNumber.get(number);
    if (block?.tag !== link) throw badCtx();
    if (block.size === block.capacity) return block;
    throw new GatewayError(
      "precondition-failed",
      `Block ${number} has only ${block.size} of its ${block.capacity} bytes.`,
    );
  });
  const odd = blocks.slice(0, -1).find((block) => block.size % BLOCK_UNIT !== 0);
  if (odd) {
    throw new GatewayError(
      "malformed",
      `Block ${odd.number} is not the last, so its size must be a multiple of 4 MiB.`,
    );
  }
  const total = blocks.reduce((sum, block) => sum + block.size, 0);
  if (total !== size) {
    throw new GatewayError(
      "malformed",
      `The file size is given as ${size}, but the blocks hold ${total} bytes.`,
    );
  }
  return blocks.map(({ number, tag }) => ({ number, tag }));
}
