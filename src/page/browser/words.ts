const MAX_NAMES = 3;
const TYPE_NAMES = new Map([
  ["image/*", "images"],
  ["video/*", "videos"],
  ["audio/*", "audio"],
  ["text/*", "text"],
  ["text/plain", "plain text"],
]);

/** Such as "a.txt, b.txt, c.txt and 40 more". */
export function listNames(names: string[]): string {
  const first = names.slice(0, MAX_NAMES).join(", ");
  return names.length > MAX_NAMES ? `${first} and ${names.length - MAX_NAMES} more` : first;
}

/** Such as "images, PDF". A type with no short name stays as it is. */
export function listTypes(types: string[]): string {
  const nameOf = (type: string): string =>
    TYPE_NAMES.get(type) ?? /\/([a-z\d]{2,4})$/.exec(type)?.[1]?.toUpperCase() ?? type;
  return types.map(nameOf).join(", ");
}
