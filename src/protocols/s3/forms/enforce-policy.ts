// Holds a form to its policy. The messages start as S3's do, since applications look for them.

import type { Bytes } from "../../../bytes/stream.ts";
import type { GatewayError } from "../../../common/errors.ts";
import { s3Error } from "../errors.ts";
import { SIGNATURE_FIELDS } from "../signatures/form.ts";
import type { FieldCondition, Policy } from "./parse-policy.ts";

/** Every condition must hold, and every field must have one. A missing field counts as empty. */
export function checkFields({ expiresAt, conditions }: Policy, fields: Map<string, string>): void {
  if (Date.now() > expiresAt) throw refused("Policy expired.");
  const failed = conditions.find(
    (condition) => !holds(condition, fields.get(condition.field) ?? ""),
  );
  if (failed) {
    const text = JSON.stringify([failed.operator, `$${failed.field}`, failed.value]);
    throw refused(`Policy Condition failed: ${text}`);
  }
  const covered = new Set([...SIGNATURE_FIELDS, ...conditions.map(({ field }) => field)]);
  const extra = [...fields.keys()].filter(
    (name) => !covered.has(name) && !name.startsWith("x-ignore-"),
  );
  if (extra.length > 0) throw refused(`Extra input fields: ${extra.join(", ")}`);
}

/** Passes the file on. It fails as soon as there is too much, or at an end that comes too soon. */
export async function* withinSizeRange({ minBytes, maxBytes }: Policy, file: Bytes): Bytes {
  let size = 0;
  for await (const piece of file) {
    size += piece.length;
    if (size > maxBytes) {
      throw s3Error("EntityTooLarge", `The policy limits the file to ${maxBytes} bytes.`);
    }
    yield piece;
  }
  if (size < minBytes) {
    throw s3Error("EntityTooSmall", `The policy asks for a file of at least ${minBytes} bytes.`);
  }
}

function holds({ operator, field, value }: FieldCondition, given: string): boolean {
  if (operator === "eq") return given === value;
  // Browsers take the last type of a list, so "image/png, text/html" is no image.
  if (field === "content-type")
    return given.split(",").every((type) => type.trim().startsWith(value));
  return given.startsWith(value);
}

function refused(problem: string): GatewayError {
  return s3Error("AccessDenied", `Invalid according to Policy: ${problem}`);
}
