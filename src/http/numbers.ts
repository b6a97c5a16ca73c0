import { GatewayError } from "../common/errors.ts";

/** A whole number in decimal digits. `Number` alone would also take "", "1e3" and "0x10". */
export function parseCount(text: string | null | undefined): number | undefined {
  const digits = text?.trim() ?? "";
  return /^\d+$/.test(digits) && Number.isSafeInteger(Number(digits)) ? Number(digits) : undefined;
}

export function requireCount(text: string | null | undefined, name: string): number {
  const count = parseCount(text);
  if (count === undefined) throw new GatewayError("malformed", `${name} must be a whole number.`);
  return count;
}

/** A header that may be absent, but not malformed. */
export function countHeader(request: Request, name: string): number | undefined {
  const text = request.headers.get(name);
  return text === null ? undefined : requireCount(text, name);
}
