import type { Credentials } from "./access.ts";
import { secretsMatch } from "./hmac.ts";
import { signText } from "./upload-token.ts";

/** The `Authorization` header of a callback to `url`. */
export function signCallback(credentials: Credentials, url: string, body: string): string {
  // The base lets a server pass the bare path that it sees.
  const { pathname, search } = new URL(url, "http://localhost");
  return signText(credentials, `${pathname}${search}\n${body}`);
}

/**
 * Tells whether a callback came from a gateway that holds this key.
 *
 * @example
 * verifyCallback({ id, secret }, {
 *   url: request.url,
 *   authorization: request.headers.get("Authorization"),
 *   body: await request.text(),
 * });
 */
export function verifyCallback(
  credentials: Credentials,
  callback: { url: string; authorization: string | null | undefined; body: string },
): boolean {
  const expected = signCallback(credentials, callback.url, callback.body);
  return secretsMatch(callback.authorization?.trim() ?? "", expected);
}
