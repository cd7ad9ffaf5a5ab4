import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** These start many processes, a browser or thousands of requests. */
const SLOW = [
  "test/{accounted,backup,browser,cli,ending,erase,http-api,keys,model,serve}.test.ts",
  "test/{hosting,operating}/*.test.ts",
];
const OFFLINE = {
  // No test mocks a module, and loading them all again costs each file seconds.
  isolate: false,
  globalSetup: "test/support/global-setup.ts",
};

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { interval: 20, timeout: 10_000 } },
    // Most tests wait on servers and child processes, so even two cores have room for three.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    projects: [
      {
        extends: true,
        test: {
          ...OFFLINE,
          name: "quick",
          include: ["test/**/*.test.ts"],
          exclude: ["**/node_modules/**", "test/package/**", "test/upgrade/**", ...SLOW],
        },
      },
      { extends: true, test: { ...OFFLINE, name: "slow", include: SLOW } },
      // Builds release 1.0, which takes the repository's history.
      {
        extends: true,
        test: {
          name: "upgrade",
          include: ["test/upgrade/*.test.ts"],
          globalSetup: "test/support/global-setup.ts",
          testTimeout: 180_000,
          hookTimeout: 300_000,
        },
      },
      // Installs the packed tarball, which takes the npm registry.
      {
        extends: true,
        test: {
          name: "package",
          include: ["test/package/*.test.ts"],
          globalSetup: ["test/support/global-setup.ts", "test/package/prepare.ts"],
          testTimeout: 180_000,
          hookTimeout: 600_000,
        },
      },
    ],
  },
});
