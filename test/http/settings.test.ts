import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { readSettings } from "../../src/config/settings.ts";

const read = (vars) => readSettings({ ...env, ...vars });

test.each([
  ['[{"id":"a","secret":"hush","buckets":{}},]', /line 1, column 42, .* trailing comma/],
  ['[{"id":"a",\n"secret":"hush",\n  }]', /line 3, column 3, .* trailing comma/],
  ['[{"id":"a","secret":hush}]', /line 1, column 21\./],
  ['[{"id":"a","secret":"hush"}] hush', /line 1, column 30\./],
  ["'[hush]'", /line 1, column 1\./],
  ['[{"id":"a","secret":"hush', /its end/],
])("ACCESS_KEYS of %j is refused with the place, and without the secret", (ACCESS_KEYS, place) => {
  expect(() => read({ ACCESS_KEYS })).toThrow(place);
  expect(() => read({ ACCESS_KEYS })).not.toThrow(/hush/);
});

test.each([
  [{ MAX_FILE_BYTES: "5GB" }, { maxFileBytes: 5e9 }],
  [{ MAX_FILE_BYTES: "5e9" }, { maxFileBytes: 5e9 }],
  [{ MAX_FILE_BYTES: 1000 }, { maxFileBytes: 1000 }],
  [{ MAX_FILE_BYTES_BEFORE_TOKEN: "0" }, { maxBytesBeforeToken: 0 }],
  [{ IDLE_TIMEOUT_SECONDS: "2m" }, { idleTimeoutMs: 120_000 }],
  [{ MAX_UPLOAD_LIFETIME_SECONDS: "1 day" }, { maxLifetimeMs: 86_400_000 }],
])("%j is understood", (vars, settings) => {
  expect(read(vars)).toMatchObject(settings);
});

test.each([
  ["MAX_FILE_BYTES", "5TB"],
  ["MAX_FILE_BYTES", "0"],
  ["IDLE_TIMEOUT_SECONDS", "5GB"],
])("%s = %s is refused by name", (name, value) => {
  expect(() => read({ [name]: value })).toThrow(name);
});
