import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { lacks } from "../support/installed.ts";
import { startWorld } from "../support/world.ts";

const path = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const read = (name: string) => readFileSync(path(name), "utf8");
const RULES = "../../alerts.yml";

test.skipIf(lacks("promtool"))("Prometheus accepts the rules, and each fires when it should", () => {
  for (const args of [
    ["check", "rules", "--lint-fatal", path(RULES)],
    ["test", "rules", path("alerts.rules-test.yml")],
  ]) {
    const { status, stdout, stderr } = spawnSync("promtool", args, { encoding: "utf8" });
    expect(status, stdout + stderr).toBe(0);
  }
  const alerts = read(RULES).match(/(?<=alert: )\w+/g) ?? [];
  expect(alerts.filter((alert) => !read("alerts.rules-test.yml").includes(`alertname="${alert}"`))).toEqual([]);
});

test("the rules name only metrics that the app has, and each metric is documented", async () => {
  const w = await startWorld();
  await w.start({ METRICS_TOKEN: "m", SLACK_APP_TOKEN: w.slack.appToken });
  const text = await (await fetch(`${w.url}/metrics`, { headers: { authorization: "Bearer m" } })).text();
  const served: string[] = text.match(/(?<=^# TYPE bolt_vault_)\w+/gm) ?? [];

  const named = read(RULES).match(/(?<=bolt_vault_)\w+/g) ?? [];

  expect(named.filter((name) => !served.includes(name.replace(/_(count|bucket)$/, "")))).toEqual([]);
  expect(served.filter((name) => !read("../../docs/reference.md").includes(`\`${name}\``))).toEqual([]);
});
