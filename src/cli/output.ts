// Data goes to standard output, and messages to standard error.

const CONTROL_CHARACTERS = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

export function printLine(text: string): void {
  console.log(printable(text));
}

export function printJson(value: unknown): void {
  printLine(JSON.stringify(value));
}

export function printMessage(text: string): void {
  console.error(printable(text));
}

/** Such as "2026-03-01 14:05", in the user's time zone. */
export function formatTime(time: string | number): string {
  return new Date(time).toLocaleString("sv", { dateStyle: "short", timeStyle: "short" });
}

/** A file's name must not steer the terminal. The escapes are JSON's, so JSON keeps its value. */
function printable(text: string): string {
  return text.replace(
    CONTROL_CHARACTERS,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
