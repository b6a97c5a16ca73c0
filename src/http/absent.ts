/** Whether `text` is what JavaScript makes of a missing value that it has to send as a string. */
export function isAbsent(text: string): boolean {
  return text === "undefined" || text === "null";
}
