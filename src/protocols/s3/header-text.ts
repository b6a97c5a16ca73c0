// Node sends an "é" in a header as one Latin-1 byte. The runtime reads headers as UTF-8, and puts
// U+FFFD in place of such a byte.

export function isGarbled(value: string): boolean {
  return value.includes("\ufffd");
}

export function notUtf8(name: string): string {
  return `The header ${name} has a non-ASCII character that was not sent as UTF-8. Percent-encode the value.`;
}
