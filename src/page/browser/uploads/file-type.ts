import { lookup } from "mrmime";

const UNKNOWN = "application/octet-stream";

/**
 * The type to declare for a file under a token's `types`, or nothing if they rule it out. The
 * extension counts too, since browsers lack some types and Windows calls a CSV an Excel sheet.
 */
export function allowedType(file: File, patterns: string[]): string | undefined {
  const byExtension = file.name.includes(".") ? lookup(file.name) : undefined;
  const candidates = [file.type || byExtension || UNKNOWN, byExtension];
  return candidates.find((type) => type && patterns.some((pattern) => matches(type, pattern)));
}

function matches(type: string, pattern: string): boolean {
  if (pattern === "*/*") return true;
  return pattern.endsWith("/*") ? type.startsWith(pattern.slice(0, -1)) : type === pattern;
}
