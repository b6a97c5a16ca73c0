// A token's `types`, judged on a file's declared type and on its first bytes.

import { fileTypeFromBuffer, supportedMimeTypes } from "file-type/core";
import { GatewayError } from "../../common/errors.ts";
import type { TypeRule } from "../types.ts";

/** As much of a file as the signatures look at. */
export const HEAD_BYTES = 4100;
/** With fewer bytes than this, one format can pass for another: an AVIF image for a video. */
const MIN_DETECT_BYTES = 16;
/** With fewer bytes than this, a signature may yet come. */
const MIN_HEAD_BYTES = 512;

/**
 * Types whose first bytes cannot be told apart: those that share a container, and other names for
 * one format. A file may look like any type in the family of the one that it declares.
 */
const FAMILIES = [
  /[/+]zip$|x-zip|openxmlformats|opendocument|macroenabled|java-archive|android\.package|3mf|visio/,
  /x-cfb|msword|ms-excel$|ms-powerpoint$|ms-outlook|x-msi|visio/,
  /[/+]xml$/,
  /mp4|quicktime|m4[av]|3gpp/,
  /matroska|webm/,
  /ogg|opus/,
  /ms-(asf|wm[av])/,
  /^video\/(mpeg|mp[12][ps])$/,
  /^audio\/(mpeg|mp3)$/,
  /^image\/(p?jpeg|jpg)$/,
  /^image\/a?png$/,
  /^image\/hei[cf]/,
  /tiff|dng|x-(canon-cr2|sony-arw|nikon-nef)/,
  /[/-]wave?$/,
  /msvideo|[/.]avi$/,
  /[/-]flac$/,
  /[/-]gzip$/,
  /[/.-]rar(-compressed)?$/,
  /[/.-]icon$/,
  /[/-]rtf$/,
  /[/-]vcard$/,
  /[/-]bmp$/,
  /[/-]aiff?$/,
  /[/-]aac$/,
  /[/-]midi$/,
];
/** These have signatures that a valid file may lack. */
const OPTIONAL_SIGNATURE = /^text\/|[/+]xml$|^model\/stl$/;
/** These carry code, so they do not pass for a document in the same container. */
const CARRIES_CODE = /macroenabled|java-archive|android\.package/;
const PLAIN_ZIP = /\/(x-)?zip/;
/** Formats that can be plain text. Text that begins like any other, as "BMI" does, is no such file. */
const TEXT_FORMATS = /^text\/|[/+]xml$|pdf|postscript|\/eps$|rtf|pgp|regedit/;
const TIFF_SIGNATURES = ["II*\0", "MM\0*"];

export function checkDeclaredType(types: string[], contentType: string): void {
  const declared = essenceOf(contentType);
  if (!isAllowed(types, declared)) throw refusal(types, `The file is declared as ${declared}`);
}

/** `isWhole` tells whether `head` is all of the file. */
export async function checkHead(rule: TypeRule, head: Uint8Array, isWhole: boolean): Promise<void> {
  if (!isWhole && head.length < MIN_DETECT_BYTES) return;
  const { types } = rule;
  const declared = rule.declared && essenceOf(rule.declared);
  const found = await detect(head);
  if (found && declared && fitsDeclaration(found, declared)) return;
  // Until a type is declared, another of the same family may still be.
  const mayYetFit = !declared && FAMILIES.some((family) => family.test(found ?? ""));
  const isByChance = !TEXT_FORMATS.test(found ?? "") && isPlainText(head);
  if (found && !isAllowed(types, found) && !mayYetFit && !isByChance) {
    throw refusal(types, `The file's first bytes are those of ${found}`);
  }
  const isEnough = isWhole || head.length >= MIN_HEAD_BYTES;
  if (declared && hasSignature(declared) && isEnough) {
    throw refusal(types, `The file is declared as ${declared}, but does not begin like one`);
  }
}

async function detect(head: Uint8Array): Promise<string | undefined> {
  // The byte-order mark of UTF-16 text also passes for the start of an MPEG frame.
  if (head[0] === 0xff && head[1] === 0xfe) return undefined;
  // A head that ends inside a structure can make the library throw.
  const found = await fileTypeFromBuffer(head).catch(() => undefined);
  if (found) return essenceOf(found.mime);
  // The library looks for a TIFF's directory, which is often at the file's end.
  const start = String.fromCharCode(...head.subarray(0, 4));
  return TIFF_SIGNATURES.includes(start) ? "image/tiff" : undefined;
}

function isPlainText(head: Uint8Array): boolean {
  return head.every((byte) => byte >= 0x20 || "\t\n\r".includes(String.fromCharCode(byte)));
}

function hasSignature(type: string): boolean {
  // Windows declares CSV files as Excel's.
  if (OPTIONAL_SIGNATURE.test(type) || type === "application/vnd.ms-excel") return false;
  return supportedMimeTypes.has(type) || FAMILIES.some((family) => family.test(type));
}

function fitsDeclaration(found: string, declared: string): boolean {
  if (found === declared) return true;
  const mayCarryCode = CARRIES_CODE.test(declared) || PLAIN_ZIP.test(declared);
  if (CARRIES_CODE.test(found) && !mayCarryCode) return false;
  return FAMILIES.some((family) => family.test(found) && family.test(declared));
}

function isAllowed(types: string[], type: string): boolean {
  return types.some((range) => [type, "*/*", `${type.split("/")[0]}/*`].includes(range));
}

function essenceOf(contentType: string): string {
  return contentType.replace(/;.*/s, "").trim().toLowerCase();
}

function refusal(types: string[], finding: string): GatewayError {
  return new GatewayError(
    "unsupported-type",
    `${finding}. The token allows only ${types.join(", ")}.`,
  );
}
