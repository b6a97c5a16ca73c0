import { expect, test } from "vitest";
import { parseDuration, parseSize } from "../../src/bytes/amounts.ts";

test.each([
  ["0", 0],
  ["1234", 1234],
  ["20MB", 20_000_000],
  [" 1.5 gb ", 1_500_000_000],
  ["4.1M", 4_100_000],
  ["5GiB", 5 * 2 ** 30],
  [".1 KiB", 102],
  ["4 TiB", 2 ** 42],
])("the size %j is %d bytes", (text, bytes) => {
  expect(parseSize(text)).toBe(bytes);
});

test.each([
  ["3600", 3600],
  ["0.25", 0.25],
  ["90s", 90],
  ["15 min", 900],
  ["1.1H", 3960],
  ["7d", 604_800],
  ["2 weeks", 1_209_600],
])("the duration %j is %d seconds", (text, seconds) => {
  expect(parseDuration(text)).toBe(seconds);
});

test.each(["", "MB", "h", ".", "-1", "1,5", "1 2", "0x10", "5ms", "1 constructor", "9".repeat(20)])(
  "%j is neither a size nor a duration",
  (text) => {
    expect([parseSize(text), parseDuration(text)]).toEqual([undefined, undefined]);
  },
);
