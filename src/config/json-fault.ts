// Says where a secret's JSON breaks. The parser's own messages quote their input, and some give
// no position.

/** Such as "line 1, column 58". `text` must not be JSON. */
export function describeJsonFault(text: string): string {
  const position = faultPosition(text);
  if (position === text.length) return "its end, where a bracket or quote is still open";
  const before = text.slice(0, position);
  const lines = before.split("\n");
  const place = `line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}`;
  const isTrailingComma = before.trimEnd().endsWith(",") && /[\]}]/.test(text.charAt(position));
  return isTrailingComma ? `${place}, where a closing bracket follows a trailing comma` : place;
}

/** The length of the longest start of `text` that could still become JSON. */
function faultPosition(text: string): number {
  let good = 0;
  let bad = text.length + 1;
  while (bad - good > 1) {
    const middle = Math.floor((good + bad) / 2);
    if (couldBecomeJson(text.slice(0, middle))) good = middle;
    else bad = middle;
  }
  return good;
}

function couldBecomeJson(start: string): boolean {
  try {
    JSON.parse(start);
    return true;
  } catch (error) {
    const { message } = error as SyntaxError;
    const position = Number(/JSON at position (\d+)/.exec(message)?.[1]);
    return message.startsWith("Unexpected end") || position >= start.length;
  }
}
