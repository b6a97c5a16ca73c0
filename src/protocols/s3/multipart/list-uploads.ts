// ListMultipartUploads, read from the markers that open uploads keep in `STAGING`.

import { withRetries } from "../../../storage/retry.ts";
import { ownerOf } from "../buckets.ts";
import { encoderOf, groupOf, keyParameter, MAX_R2_PAGES, pageSize } from "../listing.ts";
import type { SignedCall } from "../request.ts";
import { element, xmlReply } from "../xml.ts";
import { markerPrefix } from "./uploads.ts";

const MAX_UPLOAD_ID_LENGTH = 64;

interface Position {
  key: string;
  id: string;
}

/** An upload or, without a start, a common prefix. */
interface Entry extends Position {
  startedAt?: Date;
}

export async function listUploads(call: SignedCall): Promise<Response> {
  const { encode, EncodingType } = encoderOf(call);
  const prefix = keyParameter(call, "prefix");
  const delimiter = keyParameter(call, "delimiter");
  const after = {
    key: keyParameter(call, "key-marker"),
    id: keyParameter(call, "upload-id-marker"),
  };
  const limit = pageSize(call, "max-uploads");
  const { entries, next } = await list(call, prefix, delimiter, after, limit);
  return xmlReply(
    element("ListMultipartUploadsResult", {
      Bucket: call.bucket,
      KeyMarker: encode(after.key),
      UploadIdMarker: after.id,
      NextKeyMarker: next && encode(next.key),
      NextUploadIdMarker: next?.id,
      Prefix: encode(prefix),
      Delimiter: encode(delimiter) || undefined,
      MaxUploads: limit,
      EncodingType,
      IsTruncated: next !== undefined,
      Upload: entries.map(
        ({ key, id, startedAt }) =>
          startedAt && {
            Key: encode(key),
            UploadId: id,
            Initiator: ownerOf(call),
            Owner: ownerOf(call),
            StorageClass: "STANDARD",
            Initiated: startedAt.toISOString(),
          },
      ),
      CommonPrefixes: entries.map(({ key, startedAt }) =>
        startedAt ? undefined : { Prefix: encode(key) },
      ),
    }),
  );
}

async function list(
  call: SignedCall,
  prefix: string,
  delimiter: string,
  after: Position,
  limit: number,
): Promise<{ entries: Entry[]; next?: Position }> {
  const entries: Entry[] = [];
  // Ids start in hex, so "z" lies past all of one key's uploads.
  const startAfter = `${markerPrefix(call.bucket, after.key)}-${after.id.slice(0, MAX_UPLOAD_ID_LENGTH) || "z"}`;
  let lastGroup = groupOf(after.key, prefix, delimiter);
  let scanned = after;
  let cursor: string | undefined;
  for (let pages = 0; pages < MAX_R2_PAGES; pages++) {
    const options = {
      prefix: markerPrefix(call.bucket, prefix),
      ...(cursor ? { cursor } : { startAfter }),
    };
    const page = await withRetries(() =>
      call.env.STAGING.list({ ...options, include: ["customMetadata"] }),
    );
    for (const { customMetadata = {}, uploaded } of page.objects) {
      const { key = "", id = "", owner } = customMetadata;
      const group = groupOf(key, prefix, delimiter);
      if (
        owner === call.accessKey.id &&
        key.startsWith(prefix) &&
        !(group && group === lastGroup)
      ) {
        if (entries.length === limit) return { entries, next: entries.at(-1) };
        entries.push(group ? { key: group, id: "" } : { key, id, startedAt: uploaded });
        lastGroup = group;
      }
      scanned = { key, id };
    }
    if (!page.truncated) return { entries };
    cursor = page.cursor;
  }
  return { entries, next: scanned };
}
