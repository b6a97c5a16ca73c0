import { allows, requireAccess } from "../../auth/access.ts";
import { verifyBasic } from "../../auth/basic.ts";
import { GatewayError } from "../../common/errors.ts";
import type { Call, Params } from "../../http/protocol.ts";
import { storageGeneration } from "./generation.ts";
import { jsonReply } from "./reply.ts";

/** Answers only a Perkeep client, since other protocols have `/` too. */
export async function discover(call: Call, params: Params): Promise<Response | undefined> {
  const { request, url, settings } = call;
  const accepted = request.headers.get("Accept")?.toLowerCase() ?? "";
  if (
    !accepted.includes("text/x-camli-configuration") &&
    url.searchParams.get("camli.mode") !== "config"
  ) {
    return undefined;
  }
  const key = verifyBasic(call);
  const bucket = params.bucket ?? settings.buckets.find((name) => allows(key, name, "read"));
  if (!bucket) throw new GatewayError("forbidden", "This access key may use no bucket.");
  requireAccess(settings, key, bucket, "read");
  return jsonReply({
    blobRoot: new URL(`${call.root}/bs/${bucket}/`).pathname,
    storageGeneration: await storageGeneration(call.env, bucket),
  });
}
