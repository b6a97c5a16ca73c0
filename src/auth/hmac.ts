import { createHash, createHmac, timingSafeEqual } from "node:crypto";

export function hmac(
  algorithm: "sha1" | "sha256",
  secret: string | Uint8Array,
  message: string | Uint8Array,
): Uint8Array {
  return createHmac(algorithm, secret).update(message).digest();
}

/** Compares in constant time. Hashing first hides the lengths as well. */
export function secretsMatch(a: string | Uint8Array, b: string | Uint8Array): boolean {
  const digest = (value: string | Uint8Array): Uint8Array =>
    createHash("sha256").update(value).digest();
  return timingSafeEqual(digest(a), digest(b));
}
