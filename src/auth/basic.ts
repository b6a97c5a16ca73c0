import { textFromBase64 } from "../bytes/encoding.ts";
import { GatewayError } from "../common/errors.ts";
import type { AccessKey, Settings } from "../config/settings.ts";
import { findAccessKey } from "./access.ts";
import { secretsMatch } from "./hmac.ts";

/** The access key whose id and secret a request gives by HTTP Basic. */
export function verifyBasic({
  request,
  settings,
}: {
  request: Request;
  settings: Settings;
}): AccessKey {
  const encoded = /^basic\s+(.*)$/i.exec(request.headers.get("Authorization") ?? "")?.[1];
  const [id = "", ...secret] = textFromBase64(encoded ?? "")?.split(":") ?? [];
  const key = findAccessKey(settings, id);
  if (key && secretsMatch(secret.join(":"), key.secret)) return key;
  throw new GatewayError("unauthenticated", "Use HTTP Basic with an access key's id and secret.", {
    headers: { "WWW-Authenticate": 'Basic realm="chunkgate"' },
  });
}
