import { v4 as uuid } from "uuid";
import * as v from "valibot";
import { type Grant, verifyUploadToken } from "../../auth/upload-token.ts";
import { parseJson } from "../../bytes/encoding.ts";
import { GatewayError, hasReason } from "../../common/errors.ts";
import { inParallel } from "../../common/parallel.ts";
import { HOUR_MS, MiB, SECOND_MS } from "../../common/units.ts";
import type { Destination, UploadSpec } from "../../engine/index.ts";
import { avoidConflict, checkDestination } from "../../engine/index.ts";
import { readText } from "../../http/body.ts";
import type { Call } from "../../http/protocol.ts";
import { contentTypeFor } from "../../storage/metadata.ts";
import { ENDPOINT, sessionOf } from "./session.ts";

/** Each takes up to three of the request's 1,000 calls. */
const MAX_ITEMS = 250;
const PARALLEL_CALLS = 6;

const word = v.pipe(v.string(), v.trim(), v.toUpperCase());
const itemSchema = v.object({
  id: v.pipe(v.string(), v.regex(/^\/[^/]+\/./s, "expected /<bucket>/<key>")),
  type: v.nullish(v.pipe(word, v.value("FILE", "only files can be uploaded"))),
  supportedProtocols: v.pipe(v.array(word), v.includes("CHUNKED", "only CHUNKED is offered")),
  conflictPolicy: v.nullish(
    v.pipe(word, v.picklist(["REJECT", "REPLACE", "RENAME", "MERGE_RENAME"])),
    "REJECT",
  ),
});
const requestSchema = v.object({
  items: v.pipe(
    v.array(v.unknown()),
    v.maxLength(MAX_ITEMS, `at most ${MAX_ITEMS} are allowed`),
    v.array(itemSchema),
  ),
});
type Item = v.InferOutput<typeof itemSchema>;

export async function createUpload(call: Call): Promise<Response> {
  const grant = verifyUploadToken(call.settings, call.request.headers.get("Authorization"));
  const items = parseItems(await readText(call, 1 * MiB, "The request"));
  const destinations: Destination[] = [];
  await inParallel(items, PARALLEL_CALLS, async (item, index) => {
    destinations[index] = await destinationOf(call, grant, item);
  });
  const sessions = destinations.map((destination) => ({ token: uuid(), destination }));
  await inParallel(sessions, PARALLEL_CALLS, async ({ token, destination }) => {
    await sessionOf(call, token).create(specOf(grant, destination));
  });
  const endpoint = call.root + ENDPOINT;
  return Response.json({
    responses: sessions.map(({ token }) => ({ endpoint, protocol: "CHUNKED", token })),
  });
}

function parseItems(text: string): Item[] {
  const json = parseJson(text);
  if (json === undefined) throw new GatewayError("malformed", "The request is not JSON.");
  const result = v.safeParse(requestSchema, json, { abortEarly: true });
  if (result.success) return result.output.items;
  const [issue] = result.issues;
  throw new GatewayError(
    "malformed",
    `The request is wrong at ${v.getDotPath(issue) ?? "its top level"}: ${issue.message}.`,
  );
}

async function destinationOf(
  { env }: Call,
  grant: Grant,
  { id, conflictPolicy }: Item,
): Promise<Destination> {
  const [, bucket = "", ...rest] = id.split("/");
  const key = rest.join("/");
  if (bucket !== grant.bucket || key !== (grant.key ?? key)) {
    throw new GatewayError("forbidden", `The token's scope does not cover ${id}.`);
  }
  if (conflictPolicy === "REPLACE" && !grant.overwrite) {
    throw new GatewayError("forbidden", "REPLACE needs a token that allows overwriting.");
  }
  const wantsRename = conflictPolicy.endsWith("RENAME");
  const ifExists =
    conflictPolicy === "REPLACE" ? "replace" : wantsRename && !grant.key ? "rename" : "refuse";
  try {
    return await avoidConflict(
      env,
      checkDestination(env, { bucket, key, ifExists, http: { contentType: contentTypeFor(key) } }),
    );
  } catch (error) {
    if (!wantsRename || !grant.key || !hasReason(error, "exists")) throw error;
    throw new GatewayError(
      "forbidden",
      `${error.message} Renaming needs a token for the whole bucket.`,
    );
  }
}

function specOf({ accessKey, bucket, maxBytes }: Grant, destination: Destination): UploadSpec {
  return {
    protocol: "ucloud",
    owner: accessKey.id,
    bucket,
    destination,
    maxBytes,
    packing: "by-size",
    lifetimeMs: 48 * HOUR_MS,
    // The protocol has no finish call, so for some clients silence is the only sign of the end.
    draftAfterMs: 5 * SECOND_MS,
  };
}
