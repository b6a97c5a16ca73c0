// GetObject and HeadObject.

import { download } from "../../../http/download.ts";
import { noSuchKey } from "../errors.ts";
import type { SignedCall } from "../request.ts";
import { headersOf } from "./headers.ts";

export async function getObject(call: SignedCall): Promise<Response> {
  const response = await download(call.request, call.env, call, (object) =>
    headersOf(call, object),
  );
  if (!response) throw noSuchKey(call.key);
  return response;
}
