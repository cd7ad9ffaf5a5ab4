import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";
import { expect, test } from "vitest";

const read = (file: string) => readFileSync(file, "utf8");
const prose = (page: string) => read(page).replace(/^```.*?^```/gms, "");

function pagesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return /^(\.|node_modules$|dist$)/.test(entry.name) ? [] : pagesIn(path);
    return path.endsWith(".md") ? [path] : [];
  });
}

const links = pagesIn(".").flatMap((page) =>
  [...prose(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    page,
    target: path ? join(dirname(page), path) : page,
    anchor,
  })),
);

/** As GitHub makes them from headings. */
const anchorsOf = (page: string) =>
  (prose(page).match(/(?<=^#+ ).*/gm) ?? []).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test("every relative link and anchor resolves", () => {
  expect(links.length).toBeGreaterThan(50);
  expect(
    links.filter(({ target, anchor }) => !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor))),
  ).toEqual([]);
});

test("the package has every file that its pages link to", () => {
  const patterns = ["README.md", ...JSON.parse(read("package.json")).files];
  const isPacked = (file: string) =>
    patterns.some((pattern) => new RegExp(`^${pattern.replaceAll("*", "[^/]+")}(/|$)`).test(file));
  const isMissing = (target: string) => !isPacked(target) && !isPacked(`${target}/README.md`);

  expect(links.filter(({ page, target }) => isPacked(page) && isMissing(target))).toEqual([]);
});

const recipes = /```js\n(.*?)```/s.exec(read("docs/approvals.md"))?.[1];
const TASKS = "/services/data/v66.0/sobjects/Task";

test.each([
  ["fromDms", { channelId: "D1" }, "allow"],
  ["fromDms", { channelId: "C1" }, "deny"],
  ["fromDms", {}, "deny"],
  ["oneTeam", { tool: "create_issue", args: { team: "ENG" } }, "allow"],
  ["oneTeam", { tool: "create_issue" }, "ask"],
  ["oneTeam", {}, "ask"],
  ["onlyTasks", { path: `${TASKS}/00T1` }, "allow"],
  ["onlyTasks", { path: `${TASKS}/00T1/Owner` }, "deny"],
  ["onlyTasks", {}, "deny"],
])("the manual's policy %s answers a write with %j by %s", (name, call, decision) => {
  const answer = new Function(`${recipes}; return ${name};`)()({ writes: true, ...call });

  expect(answer.decision ?? answer).toBe(decision);
});
