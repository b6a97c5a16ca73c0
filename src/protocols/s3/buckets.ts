// Buckets are set in the gateway's configuration. These calls only confirm what is there.

import { allows } from "../../auth/access.ts";
import { prefixOf, type SignedCall } from "./request.ts";
import { type Content, element, xmlReply } from "./xml.ts";

const REGION = "us-east-1";

export function ownerOf({ accessKey }: SignedCall): Content {
  return { ID: accessKey.id, DisplayName: accessKey.id };
}

export async function listBuckets(call: SignedCall): Promise<Response> {
  const names = call.settings.buckets.filter((name) => allows(call.accessKey, name, "read")).sort();
  // Clients need a date, and a configured bucket has none.
  const buckets = names.map((name) => ({ Name: name, CreationDate: new Date(0).toISOString() }));
  return xmlReply(
    element("ListAllMyBucketsResult", { Owner: ownerOf(call), Buckets: { Bucket: buckets } }),
  );
}

export async function headBucket(): Promise<Response> {
  return new Response(null);
}

export async function createBucket({ bucket }: SignedCall): Promise<Response> {
  return new Response(null, { headers: { Location: `/${bucket}` } });
}

export async function getLocation(call: SignedCall): Promise<Response> {
  // In S3, an empty constraint means us-east-1.
  return xmlReply(
    prefixOf(call) === "x-obs-" ? element("Location", REGION) : element("LocationConstraint", ""),
  );
}
