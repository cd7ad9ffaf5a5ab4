import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

/** These start many processes, a browser or thousands of requests. */
const SLOW = [
  "test/{accounted,backup,browser,cli,ending,erase,http-api,keys,model,serve}.test.ts",
  "test/{hosting,operating}/*.test.ts",
  "test/requests/model.test.ts",
];
/** Nothing in these runs on SQLite. */
const POSTGRESQL_ONLY = ["test/pooler.test.ts", "test/hosting/frozen.test.ts"];

/** The quick and slow tests run on SQLite. With TEST_DATABASES=postgresql, their PostgreSQL cases run instead. */
const onPostgresql = process.env.TEST_DATABASES === "postgresql";
const OFFLINE = {
  // No test mocks a module, and loading them all again costs each file seconds.
  isolate: false,
  env: { TEST_DATABASES: onPostgresql ? "postgresql" : "sqlite" },
  globalSetup: onPostgresql ? "test/support/global-setup.ts" : [],
  exclude: onPostgresql ? [] : POSTGRESQL_ONLY,
};

export default defineConfig({
  test: {
    // These only end a test that hangs. None may pass or fail by its speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { interval: 20, timeout: 30_000 } },
    ...(onPostgresql && { testNamePattern: /postgresql/ }),
    // Most tests wait on servers and child processes, so even two cores have room for three.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    projects: [
      {
        extends: true,
        test: {
          ...OFFLINE,
          name: "quick",
          include: ["test/**/*.test.ts"],
          exclude: ["**/node_modules/**", "test/{frameworks,interop,package,upgrade}/**", ...SLOW, ...OFFLINE.exclude],
        },
      },
      { extends: true, test: { ...OFFLINE, name: "slow", include: SLOW } },
      // Builds releases 1.0 and 1.1, which takes the repository's history.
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
      // Installs other people's servers, which takes the npm registry and conda-forge.
      {
        extends: true,
        test: { name: "interop", include: ["test/interop/*.test.ts"], globalSetup: "test/interop/install.ts" },
      },
      // Installs agent frameworks, likewise. Each run sits out a whole wait for a person.
      {
        extends: true,
        test: {
          name: "frameworks",
          include: ["test/frameworks/*.test.ts"],
          globalSetup: "test/frameworks/install.ts",
          testTimeout: 300_000,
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
