// POST /file/upload: a whole file in a form, as the browser SDK sends small ones.

import { substitute } from "../../auth/templates.ts";
import { type Grant, verifyUploadToken } from "../../auth/upload-token.ts";
import { fingerprint } from "../../bytes/digest.ts";
import { fromUtf8, toBase64Url } from "../../bytes/encoding.ts";
import { BLOCK_UNIT, formatHash } from "../../bytes/file-hash.ts";
import { collect } from "../../bytes/lookahead.ts";
import { atMost, type Bytes, bytesOf, tap } from "../../bytes/stream.ts";
import { hashLeaves, treeHash } from "../../bytes/tree-hash.ts";
import { GatewayError } from "../../common/errors.ts";
import { KiB } from "../../common/units.ts";
import type { Destination } from "../../engine/index.ts";
import { storeWholeFile } from "../../engine/index.ts";
import { readBody } from "../../http/body.ts";
import { type FormPart, FormReader } from "../../http/form.ts";
import type { Call } from "../../http/protocol.ts";
import { toGatewayError } from "../../storage/classify.ts";
import { contentTypeFor } from "../../storage/metadata.ts";
import { statusOf } from "./errors.ts";
import { replyFor } from "./reply.ts";
import { destinationOf } from "./target.ts";
import { type FinishedFile, variablesOf } from "./variables.ts";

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
    const reply = toBase64Url(await store(call, grant, bytes, fields.values));
    return grant.returnUrl ? redirect(grant.returnUrl, { upload_ret: reply }) : new Response(reply);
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
): Promise<string> {
  const startedAt = Date.now();
  let size = 0;
  const counted = tap(source, (piece) => {
    size += piece.length;
  });
  const { bytes, leaves } = hashLeaves(counted, BLOCK_UNIT);
  const finished = (): FinishedFile =>
    nameFile(call, grant, { hash: formatHash(treeHash([leaves()])), size, fields, startedAt });
  await storeWholeFile(call, {
    protocol: "wcs",
    owner: grant.accessKey.id,
    bucket: grant.bucket,
    bytes,
    length: undefined,
    maxBytes: grant.maxBytes,
    destination: (): Destination => finished().destination,
  });
  return replyFor(call, grant, finished());
}

function nameFile(call: Call, grant: Grant, file: Omit<FinishedFile, "destination">): FinishedFile {
  const { fields, hash } = file;
  const [mimeType, deadline] = [fields.get("mimeType"), fields.get("deadline")];
  let key = grant.key ?? (fields.get("key") || fields.get("fname") || "");
  if (grant.saveKey && !grant.key) {
    const asSent = {
      bucket: grant.bucket,
      key,
      http: { contentType: mimeType || contentTypeFor(key) },
    };
    const variables = variablesOf(call, { ...file, destination: asSent });
    // These two exist only once the file does.
    for (const name of ["url", "costTime"]) variables.delete(name);
    key = substitute(grant.saveKey, (name) => {
      const value = variables.get(name);
      if (value) return value;
      // Left empty, it would put different files at one key.
      throw new GatewayError(
        "malformed",
        `The token's saveKey needs $(${name}), which has no value here.`,
      );
    });
  }
  // A repeat of this very request does not conflict with the file that it stored.
  const lineage = fingerprint([[...fields], hash]);
  return {
    ...file,
    destination: { ...destinationOf(call, grant, { key, mimeType, deadline }), lineage },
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

function redirect(url: string, parameters: Record<string, string>): Response {
  const target = new URL(url);
  for (const [name, value] of Object.entries(parameters)) target.searchParams.set(name, value);
  return new Response(null, { status: 303, headers: { Location: target.href } });
}
