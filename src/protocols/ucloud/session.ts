import type { Call } from "../../http/protocol.ts";
import { Upload } from "../../upload/upload.ts";

export const ENDPOINT = "/ucloud/chunked";

export function sessionOf(call: Call, token: string): Upload {
  return new Upload(call, ["ucloud", token]);
}
