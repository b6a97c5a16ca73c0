import { Upload } from "../../engine/index.ts";
import type { Call } from "../../http/protocol.ts";

export const ENDPOINT = "/ucloud/chunked";

export function sessionOf(call: Call, token: string): Upload {
  return new Upload(call, ["ucloud", token]);
}
