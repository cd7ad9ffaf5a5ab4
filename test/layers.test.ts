// The shape of the source: a folder imports only from the rows below its own, types included.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path/posix";
import { expect, test } from "vitest";

const ROWS = [
  ["cli/"],
  ["app/cli/", "testing/"],
  ["app/crm/"],
  ["index.ts", "chat.ts", "create-vault.ts", "vault.ts", "options.ts", "from-code.ts"],
  ["platforms/slack/", "platforms/chat-sdk/"],
  ["http/"],
  ["ops/"],
  ...["calls", "delegations", "requests", "access", "lifecycle", "consent", "refresh", "revocation", "registry"].map(
    (name) => [`core/${name}/`],
  ),
  ["core/"],
  ["core/audit/"],
  ["core/records/"],
  ["oauth/", "store/"],
  ["providers/", "crypto/"],
  ["net/"],
  // The small files at the top of src.
  [""],
];

/** Libraries, and the only folders that may use them. */
const OWNERS: [RegExp, RegExp][] = [
  [/from "@slack\//, /^(platforms\/slack\/|app\/crm\/|create-vault\.ts)/],
  [/from "chat"/, /^(platforms\/chat-sdk\/|chat\.ts)/],
  [/"simple-oauth2"/, /^oauth\//],
  [/(from |import\()"(@prisma\/|pg"|better-sqlite3|[./\w]*generated\/)/, /^store\//],
  [/\b(createCipheriv|createDecipheriv|hkdfSync)\b/, /^crypto\//],
];

const files = readdirSync("src", { recursive: true, encoding: "utf8" })
  .map((file) => file.replaceAll("\\", "/"))
  .filter((file) => file.endsWith(".ts") && !file.includes("generated/"));
const read = (file: string) => readFileSync(`src/${file}`, "utf8");
const imports = new Map(
  files.map((file) => [
    file,
    [...read(file).matchAll(/(?:from |import\(?\s?)"(\.[^"]+)"/g)].map(([, path]) =>
      normalize(join(dirname(file), path!)),
    ),
  ]),
);
const homeOf = (file: string) =>
  ROWS.flat()
    .filter((home) => file.startsWith(home))
    .sort((a, b) => b.length - a.length)[0]!;
const rowOf = (file: string) => ROWS.findIndex((row) => row.includes(homeOf(file)));

test("each file imports only from its own folder and the rows below", () => {
  const isAllowed = (from: string, to: string) =>
    homeOf(from) === homeOf(to) ||
    rowOf(to) > rowOf(from) ||
    (rowOf(to) === rowOf(from) && !`${from}${to}`.includes("/"));
  const upward = [...imports].flatMap(([from, all]) =>
    all.filter((to) => !isAllowed(from, to)).map((to) => `${from} -> ${to}`),
  );

  expect(upward).toEqual([]);
  expect(files.filter((file) => file.includes("/") && homeOf(file) === "")).toEqual([]);
});

test("no files import each other, however indirectly", () => {
  const done = new Set<string>();
  const cycles: string[] = [];
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(" -> "));
    else if (!done.has(file)) for (const next of imports.get(file) ?? []) visit(next, [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);

  expect(cycles).toEqual([]);
});

test("each library stays in its folder, and the core names no chat platform", () => {
  expect(files.filter((file) => OWNERS.some(([use, owner]) => use.test(read(file)) && !owner.test(file)))).toEqual([]);
  // In lower case it is a stored or released name. The metrics' help texts are released too.
  expect(files.filter((file) => /^core\/(?!audit\/metrics)/.test(file) && read(file).includes("Slack"))).toEqual([]);
});

test("the entry points for Bolt and for Chat SDK reach nothing of each other's, types included", () => {
  const librariesOf = (entry: string) => {
    const reached = new Set([entry]);
    for (const file of reached) for (const next of imports.get(file) ?? []) reached.add(next);
    const source = [...reached]
      .filter((file) => imports.has(file))
      .map(read)
      .join("");
    return ["@slack/", "chat"].filter((library) => source.includes(`from "${library}`));
  };

  expect(["index.ts", "testing/index.ts", "chat.ts", "providers/index.ts"].map(librariesOf)).toEqual([
    ["@slack/"],
    ["@slack/"],
    ["chat"],
    [],
  ]);
});
