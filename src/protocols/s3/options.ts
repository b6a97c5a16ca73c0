// The `x-amz-*` and `x-obs-*` values of a request. One that is not known here is refused.

import { notImplemented } from "./errors.ts";
import { prefixOf, type SignedCall, withPrefix } from "./request.ts";

/** Options that are honoured, or that ask for nothing but what happens anyway. */
const KNOWN_OPTION = new RegExp(
  `^(${[
    "(date|user-agent|api-version|te|request-payer|content-sha256|meta-.*):.*",
    "(decoded-content-length|trailer|sdk-checksum-algorithm|mp-object-size):.*",
    "checksum-(algorithm|type|mode|crc32c?|crc64nvme|sha1|sha256):.*",
    "acl:(private|bucket-owner-full-control)",
    "tagging:",
    "(default-)?storage-class:standard",
  ].join("|")})$`,
  "is",
);

/** `ownOptions` matches the `name:value` of those that only this kind of call takes. */
export function checkOptions(call: SignedCall, ownOptions?: RegExp): void {
  const prefix = prefixOf(call);
  const unknown = findUnknownOption(call.options, ownOptions);
  if (unknown !== undefined) throw notImplemented(`${prefix}${unknown} here`);
  // The signature does not cover the other prefix, so such a header cannot be acted on.
  const other = prefix === "x-obs-" ? "x-amz-" : "x-obs-";
  const [foreign] = withPrefix([...call.url.searchParams, ...call.request.headers], other).keys();
  if (foreign) throw notImplemented(`${other}${foreign} under this kind of signature`);
}

export function findUnknownOption(
  options: Map<string, string>,
  ownOptions?: RegExp,
): string | undefined {
  for (const [name, value] of options) {
    const option = `${name}:${value}`;
    if (!KNOWN_OPTION.test(option) && !ownOptions?.test(option)) return name;
  }
  return undefined;
}
