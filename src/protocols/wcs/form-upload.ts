// POST /file/upload: a whole file in a form, as the browser SDK sends small ones.

import { type Grant, verifyUploadToken } from "../../auth/upload-token.ts";
import { fingerprint } from "../../bytes/digest.ts";
import { fromUtf8, toBase64Url } from "../../bytes/encoding.ts";
import { BLOCK_UNIT, formatHash } from "../../bytes/file-hash.ts";
import { collect } from "../../bytes/lookahead.ts";
import { atMost, type Bytes, bytesOf, tap } from "../../bytes/stream.ts";
import { hashLeaves, treeHash } from "../../bytes/tree-hash.ts";
import { GatewayError } from "../../common/errors.ts";
import { KiB } from "../../common/units.ts";
import {
  type ClientFile,
  destinationFor,
  detailsFor,
  missingVariables,
  resultHeaders,
  storeWholeFile,
  type WholeFile,
} from "../../engine/index.ts";
import { readBody } from "../../http/body.ts";
import { type FormPart, FormReader } from "../../http/form.ts";
import type { Call } from "../../http/protocol.ts";
import { toGatewayError } from "../../storage/classify.ts";
import { statusOf } from "./errors.ts";
import { replyFor } from "./reply.ts";
import { parseDeadline, userFields } from "./target.ts";

const MAX_FIELDS = 100;
const MAX_FIELD_BYTES = 16 * KiB;

export async function uploadForm(call: Call): Promise<Response> {
  const form = new FormReader(call.request.headers.get("Content-Type"), readBody(call));
  const fields: Fields = { values: new Map(), count: 0 };
  const file = await readFields(form, fields);
  if (!file) throw new GatewayError("malformed", 'The form has no "file" field.');
  if (file.filename) fields.values.set("fname", file.filename);

  let bytes = thenOtherFields(file.bytes, form, fields);
  if (!fields.values.has("token")) {
    const excess = (): Error =>
      new GatewayError("unauthenticated", "The token must come before a file of over 4 MiB.");
    bytes = bytesOf(await collect(atMost(bytes, BLOCK_UNIT, excess)));
  }
  const grant = verifyUploadToken(call.settings, fields.values.get("token") ?? null);
  try {
    const { json, headers } = await store(call, grant, bytes, fields.values);
    const reply = toBase64Url(json);
    if (grant.returnUrl) return redirect(grant.returnUrl, { upload_ret: reply }, headers);
    return new Response(reply, { headers });
  } catch (thrown) {
    if (!grant.returnUrl) throw thrown;
    const error = toGatewayError(thrown, call.requestId);
    return redirect(grant.returnUrl, { code: String(statusOf(error)), message: error.message });
  }
}

async function store(
  call: Call,
  grant: Grant,
  source: Bytes,
  fields: Map<string, string>,
): Promise<{ json: string; headers: Record<string, string> }> {
  let size = 0;
  const counted = tap(source, (piece) => {
    size += piece.length;
  });
  const { bytes, leaves } = hashLeaves(counted, BLOCK_UNIT);
  const content = (): { hash: string; size: number } => ({
    hash: formatHash(treeHash([leaves()])),
    size,
  });
  const stored = await storeWholeFile(call, {
    protocol: "wcs",
    owner: grant.accessKey.id,
    bucket: grant.bucket,
    bytes,
    length: undefined,
    maxBytes: grant.maxBytes,
    describe: (hasEnded) => describe(call, grant, fields, hasEnded ? content() : undefined),
  });
  const sent = { ...clientFileOf(fields), ...content(), startedAt: call.startedAt };
  const [json, headers] = await Promise.all([
    replyFor(call, grant, sent, stored),
    resultHeaders(call, stored),
  ]);
  return { json, headers };
}

/** Until the `content` is known, fields may still follow and a `saveKey` may lack a value. */
function describe(
  call: Call,
  grant: Grant,
  fields: Map<string, string>,
  content: { hash: string; size: number } | undefined,
): ReturnType<WholeFile["describe"]> {
  const file = { ...clientFileOf(fields), ...content };
  const details = detailsFor(call, grant, file);
  if (!content) {
    const isKnown = file.key && missingVariables(call, grant, file).length === 0;
    return { details, destination: isKnown ? destinationFor(call, grant, file) : undefined };
  }
  // A repeat of this very request does not conflict with the file that it stored.
  const repeatKey = fingerprint([[...fields], content.hash]);
  const deleteAfterMs = parseDeadline(fields.get("deadline"));
  return {
    details,
    destination: {
      ...destinationFor(call, grant, file),
      deleteAfterMs,
      lineage: repeatKey,
      repeatKey,
    },
  };
}

function clientFileOf(fields: Map<string, string>): ClientFile {
  const name = fields.get("fname");
  return {
    key: fields.get("key") || name,
    name,
    contentType: fields.get("mimeType")?.trim() || undefined,
    fields: userFields(fields),
  };
}

interface Fields {
  values: Map<string, string>;
  count: number;
}

/** Reads text fields until the file's part, which it returns, or the form's end. */
async function readFields(form: FormReader, fields: Fields): Promise<FormPart | undefined> {
  const excess = (): Error =>
    new GatewayError(
      "malformed",
      `A form is limited to ${MAX_FIELDS} fields of ${MAX_FIELD_BYTES} bytes.`,
    );
  for (let part = await form.nextPart(); part; part = await form.nextPart()) {
    if (part.name === "file") return part;
    if (++fields.count > MAX_FIELDS) throw excess();
    const value = fromUtf8(await collect(atMost(part.bytes, MAX_FIELD_BYTES, excess)));
    if (value === undefined) {
      throw new GatewayError("malformed", `The field "${part.name}" is not UTF-8.`);
    }
    fields.values.set(part.name ?? "", value);
  }
  return undefined;
}

/** The file is not whole until the fields after it, which may name it, are in as well. */
async function* thenOtherFields(file: Bytes, form: FormReader, fields: Fields): Bytes {
  yield* file;
  if (await readFields(form, fields))
    throw new GatewayError("malformed", "The form has two files.");
}

function redirect(
  url: string,
  parameters: Record<string, string>,
  headers: Record<string, string> = {},
): Response {
  const target = new URL(url);
  for (const [name, value] of Object.entries(parameters)) target.searchParams.set(name, value);
  return new Response(null, { status: 303, headers: { ...headers, Location: target.href } });
}
