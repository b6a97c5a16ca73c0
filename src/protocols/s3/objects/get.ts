// GetObject and HeadObject.

import { download } from "../../../http/download.ts";
import { s3Error } from "../errors.ts";
import type { SignedCall } from "../request.ts";
import { headersOf } from "./headers.ts";

export async function getObject(call: SignedCall): Promise<Response> {
  const response = await download(call.request, call.env, call, (object) =>
    headersOf(call, object),
  );
  if (!response) throw s3Error("NoSuchKey", `There is no file named "${call.key}".`);
  return response;
}
