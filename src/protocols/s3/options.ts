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
    "(default-)?storage-class:standard",
  ].join("|")})$`,
  "i",
);

export function checkOptions(call: SignedCall, mayCopy: boolean): void {
  const prefix = prefixOf(call);
  for (const [name, value] of call.options) {
    const isKnown =
      KNOWN_OPTION.test(`${name}:${value}`) ||
      (mayCopy && /^copy-source(-range|-if-match)?$/.test(name));
    if (!isKnown) throw notImplemented(`${prefix}${name} here`);
  }
  // The signature does not cover the other prefix, so such a header cannot be acted on.
  const other = prefix === "x-obs-" ? "x-amz-" : "x-obs-";
  const [foreign] = withPrefix([...call.url.searchParams, ...call.request.headers], other).keys();
  if (foreign) throw notImplemented(`${other}${foreign} under this kind of signature`);
}
