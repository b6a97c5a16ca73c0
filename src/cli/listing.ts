// Reads a page of S3's ListObjects, asked for with `encoding-type=url`.

import { parseXml, XmlElement } from "@rgrove/parse-xml";

export interface ListedFile {
  key: string;
  size: number;
  /** ISO 8601. */
  modifiedAt: string;
  etag: string;
}

export function parseListing(xml: string): { files: ListedFile[]; nextMarker?: string } {
  const root = xml.includes("<ListBucketResult") ? parseXml(xml).root : null;
  if (!root) throw new Error("The server answered, but not with a list of files.");
  const files = childrenOf(root, "Contents").map((entry) => ({
    key: decodeKey(textOf(entry, "Key")),
    size: Number(textOf(entry, "Size")),
    modifiedAt: textOf(entry, "LastModified"),
    etag: textOf(entry, "ETag").replaceAll('"', ""),
  }));
  return { files, nextMarker: decodeKey(textOf(root, "NextMarker")) || undefined };
}

function childrenOf(parent: XmlElement, name: string): XmlElement[] {
  const elements = parent.children.filter((child) => child instanceof XmlElement);
  return elements.filter((element) => element.name === name);
}

function textOf(parent: XmlElement, name: string): string {
  return childrenOf(parent, name)[0]?.text ?? "";
}

function decodeKey(encoded: string): string {
  return decodeURIComponent(encoded.replaceAll("+", " "));
}
