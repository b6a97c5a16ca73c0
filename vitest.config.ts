import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";
import { VARS } from "./test/support/keys.ts";

// Keeps the tools off the network.
Object.assign(process.env, {
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_HIDE_BANNER: "true",
  AWS_EC2_METADATA_DISABLED: "true",
});

const timeouts = { testTimeout: 180_000, hookTimeout: 180_000 };

export default defineConfig(({ mode }) => ({
  test: {
    projects: [
      {
        plugins: [
          cloudflareTest({
            main: "test/support/worker.ts",
            wrangler: { configPath: "wrangler.toml" },
            miniflare: { bindings: VARS, r2Buckets: ["BUCKET_OWN_BUCKET"] },
          }),
        ],
        test: {
          name: "workerd",
          include: [mode === "record" ? "test/fixtures/record.ts" : "test/**/*.test.ts"],
          exclude: ["test/e2e/**"],
          setupFiles: ["test/support/setup.ts"],
          provide: {
            firstSeed: Number(process.env.SEED ?? 1),
            histories: Number(
              process.env.HISTORIES ?? (process.env.SEED ? 1 : mode === "long" ? 2000 : 60),
            ),
          },
          ...timeouts,
        },
      },
      {
        test: {
          name: "e2e",
          include: [mode === "large" ? "test/e2e/large.ts" : "test/e2e/**/*.test.ts"],
          // The package test rebuilds dist/, which others run.
          fileParallelism: false,
          sequence: { groupOrder: 1 },
          ...timeouts,
        },
      },
    ],
  },
}));
