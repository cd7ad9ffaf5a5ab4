import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { unquoted } from "../../src/app/cli/env-file.ts";
import { runForValue } from "../../src/app/cli/exec.ts";
import { scratchFolder } from "../support/database.ts";
import { linkIn, startWorld } from "../support/world.ts";

test("secrets come from commands, each run once, and quotes left by docker run are dropped", async () => {
  const w = await startWorld();
  const folder = scratchFolder();
  writeFileSync(
    join(folder, ".env"),
    `WRAPPED=${Buffer.from(w.key).toString("base64")}\nVAULT_KEYS_EXEC=echo ran >> runs; echo $WRAPPED | base64 -d\n`,
  );
  await w.spawn(
    {
      VAULT_KEYS: undefined,
      SALESFORCE_CLIENT_SECRET: '""',
      SALESFORCE_CLIENT_SECRET_EXEC: `echo ${w.sf.clientSecret}`,
      SALESFORCE_SCOPES: '"api refresh_token"',
      PUBLIC_URL: `'${w.url}' # behind the balancer`,
      OTHER_EXEC: "echo not ours >> runs",
    },
    { cwd: folder },
  );

  expect(linkIn(await w.say(w.bob, "/vault connect"))).toContain(`${w.url}/connect/`);
  await w.connect(w.ada, "ada");

  expect(readFileSync(join(folder, "runs"), "utf8")).toBe("ran\n");
  expect((await w.cli("keys status")).code).toBe(0);
});

test("each command that fails is named, and neither its text nor its output is shown", async () => {
  const w = await startWorld();

  const { code, stdout, stderr } = await w.cli("serve", {
    VAULT_KEYS: undefined,
    VAULT_KEYS_EXEC: "echo hunter2; echo hunter2 >&2; exit 3",
    METRICS_TOKEN_EXEC: "no-such-program hunter2",
    SLACK_APP_TOKEN_EXEC: "true hunter2",
    SLACK_BOT_TOKEN_EXEC: "echo hunter2",
    SLACK_SIGNING_SECRET: undefined,
    SLACK_SIGNING_SECRET_EXEC: "yes hunter2",
  });

  expect([code, stdout]).toEqual([1, ""]);
  expect(stderr.split("\n")).toEqual([
    "There are 5 problems with the settings:",
    expect.stringContaining("VAULT_KEYS_EXEC failed (exit status 3)"),
    expect.stringContaining("SLACK_SIGNING_SECRET_EXEC printed more than 64 KiB"),
    expect.stringContaining("SLACK_APP_TOKEN_EXEC printed nothing"),
    expect.stringContaining("SLACK_BOT_TOKEN and SLACK_BOT_TOKEN_EXEC are both set"),
    expect.stringContaining("METRICS_TOKEN_EXEC names a program that is not installed"),
    "",
  ]);
  expect(stderr).not.toContain("hunter2");
});

test("a command is ended at its time limit, and one that leaves a daemon behind is not waited for", async () => {
  const env = { PATH: process.env.PATH };

  expect(await runForValue("echo half; sleep 600", env, 100)).toEqual({
    problem: expect.stringContaining("did not finish within 0.1 seconds"),
  });
  const daemon = await runForValue("sleep 600 & echo $!", env, 60_000);

  expect(daemon).toEqual({ value: expect.stringMatching(/^\d+$/) });
  if ("value" in daemon) process.kill(Number(daemon.value));
});

test.each([`"a" "b"`, `"a`, `a"b"`, `"a'`, `"a"#b`, "a # b"])("%s is not in quotes, and is kept as it is", (value) => {
  expect(unquoted(value)).toBe(value);
});
