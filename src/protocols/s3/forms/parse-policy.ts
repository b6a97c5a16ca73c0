// Reads the policy that a backend signs for a form.

import * as v from "valibot";
import { parseJson, textFromBase64 } from "../../../bytes/encoding.ts";
import type { GatewayError } from "../../../common/errors.ts";
import { parseCount } from "../../../http/numbers.ts";
import { s3Error } from "../errors.ts";

export interface FieldCondition {
  operator: "eq" | "starts-with";
  /** In lower case. */
  field: string;
  value: string;
}

export interface Policy {
  expiresAt: number;
  conditions: FieldCondition[];
  minBytes: number;
  maxBytes: number;
}

const UTC_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00)$/;

const documentSchema = v.object({ expiration: v.string(), conditions: v.array(v.unknown()) });
const textSchema = v.pipe(v.union([v.string(), v.number()]), v.transform(String));
const listSchema = v.strictTuple([v.string(), textSchema, textSchema]);
const objectSchema = v.pipe(v.record(v.string(), textSchema), v.minEntries(1));

export function parsePolicy(base64: string): Policy {
  // Some encoders wrap their lines.
  const text = textFromBase64(base64.replace(/\s/g, "")) ?? "";
  const document = v.safeParse(documentSchema, parseJson(toStrictJson(text)));
  if (!document.success)
    throw invalid('It must be JSON in base64, with "expiration" and "conditions".');
  const { expiration, conditions } = document.output;
  const expiresAt = UTC_TIME.test(expiration) ? Date.parse(expiration) : Number.NaN;
  if (Number.isNaN(expiresAt)) throw invalid("Its expiration must look like 2030-01-01T12:00:00Z.");

  const policy = { expiresAt, conditions: [], minBytes: 0, maxBytes: Number.POSITIVE_INFINITY };
  for (const condition of conditions) {
    if (Array.isArray(condition)) addList(policy, condition);
    else addObject(policy, condition);
  }
  return policy;
}

/** S3 also takes the escapes `\$` and `\v`, and a trailing comma, as in its own example. */
function toStrictJson(text: string): string {
  const escapes: Record<string, string> = { "\\$": "$", "\\v": "\\u000b" };
  return text.replace(/"(?:[^"\\]|\\.)*"?|,(?=\s*[\]}])/gs, (token) => {
    if (token === ",") return "";
    return token.replace(/\\./gs, (sequence) => escapes[sequence] ?? sequence);
  });
}

function addObject(policy: Policy, condition: unknown): void {
  const parsed = v.safeParse(objectSchema, condition);
  if (!parsed.success) throw unknownCondition();
  for (const [field, value] of Object.entries(parsed.output)) {
    policy.conditions.push({ operator: "eq", field: field.toLowerCase(), value });
  }
}

function addList(policy: Policy, condition: unknown[]): void {
  const parsed = v.safeParse(listSchema, condition);
  if (!parsed.success) throw unknownCondition();
  const [name, first, second] = parsed.output;
  const operator = name.toLowerCase();
  if (operator === "content-length-range") {
    addRange(policy, parseCount(first), parseCount(second));
  } else if ((operator === "eq" || operator === "starts-with") && first.startsWith("$")) {
    policy.conditions.push({ operator, field: first.slice(1).toLowerCase(), value: second });
  } else {
    throw unknownCondition();
  }
}

function addRange(policy: Policy, min: number | undefined, max: number | undefined): void {
  if (min === undefined || max === undefined || min > max) {
    throw invalid("Its content-length-range must be two whole numbers, the lesser first.");
  }
  policy.minBytes = Math.max(policy.minBytes, min);
  policy.maxBytes = Math.min(policy.maxBytes, max);
}

function unknownCondition(): GatewayError {
  return invalid(
    'Each condition must be {"field": value}, ["eq" or "starts-with", "$field", value] or ["content-length-range", min, max].',
  );
}

function invalid(problem: string): GatewayError {
  return s3Error("InvalidPolicyDocument", `Invalid Policy: ${problem}`);
}
