// Sizes and durations as people write them, for flags and settings.

const BYTES_PER_UNIT = new Map([
  ...spellings(1, "", "b", "byte", "bytes"),
  ...spellings(1000, "k", "kb"),
  ...spellings(1000 ** 2, "m", "mb"),
  ...spellings(1000 ** 3, "g", "gb"),
  ...spellings(1000 ** 4, "t", "tb"),
  ...spellings(1024, "ki", "kib"),
  ...spellings(1024 ** 2, "mi", "mib"),
  ...spellings(1024 ** 3, "gi", "gib"),
  ...spellings(1024 ** 4, "ti", "tib"),
]);

const SECONDS_PER_UNIT = new Map([
  ...spellings(1, "", "s", "sec", "secs", "second", "seconds"),
  ...spellings(60, "m", "min", "mins", "minute", "minutes"),
  ...spellings(3600, "h", "hr", "hrs", "hour", "hours"),
  ...spellings(24 * 3600, "d", "day", "days"),
  ...spellings(7 * 24 * 3600, "w", "week", "weeks"),
]);

/**
 * The whole bytes in a size such as `20MB`, `5GiB` or `1.5 gb`. A bare number counts bytes, a kB
 * is 1,000 of them and a KiB 1,024. Gives `undefined` for anything else.
 */
export function parseSize(text: string): number | undefined {
  const bytes = parseAmount(text, BYTES_PER_UNIT);
  return bytes === undefined ? undefined : Math.floor(bytes);
}

/**
 * The seconds in a duration such as `90s`, `1h` or `7 days`. A bare number counts seconds, and a
 * fraction of a second is kept. Gives `undefined` for anything else.
 */
export function parseDuration(text: string): number | undefined {
  return parseAmount(text, SECONDS_PER_UNIT);
}

function parseAmount(text: string, units: Map<string, number>): number | undefined {
  const match = /^(?=\.?\d)(\d*)(?:\.(\d+))?\s*([a-z]*)$/.exec(text.trim().toLowerCase());
  if (!match) return undefined;
  const [, whole = "", fraction = "", unit = ""] = match;
  const factor = units.get(unit);
  if (factor === undefined) return undefined;
  // Dividing last keeps 4.1 MB at 4,100,000, where 4.1 * 1e6 falls just short of it.
  const amount = (Number(whole + fraction) * factor) / 10 ** fraction.length;
  return amount <= Number.MAX_SAFE_INTEGER ? amount : undefined;
}

function spellings(factor: number, ...names: string[]): [string, number][] {
  return names.map((name) => [name, factor]);
}
