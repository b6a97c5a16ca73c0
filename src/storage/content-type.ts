import { lookup } from "mrmime";

export const UNKNOWN_TYPE = "application/octet-stream";

export function contentTypeFor(key: string): string {
  return (key.includes(".") ? lookup(key) : undefined) ?? UNKNOWN_TYPE;
}
