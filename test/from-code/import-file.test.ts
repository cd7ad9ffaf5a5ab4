import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { describe, expect, test } from "vitest";
import { cellsOf, connectionIn } from "../../src/app/cli/import/columns.ts";
import { repeatsIn, type Trace } from "../../src/app/cli/import/repeats.ts";
import { rowsOf } from "../../src/app/cli/import/rows.ts";
import { openSource } from "../../src/app/cli/import/source.ts";
import { actsAs } from "../slack/helpers.ts";
import { CLI } from "../support/cli.ts";
import { DATABASES, scratchFolder } from "../support/database.ts";
import { startWorld } from "../support/world.ts";
import { all, oldGrant } from "./old-system.ts";

const TOKEN = "5Aep861TSESvWeug_xvFHRBTTbf.YrTWgEyjBJo4VRu_PqaXn9";
const HEADER = "tenant_id,user_id,provider,refresh_token";

function saved(content: string | Buffer): string {
  const path = join(scratchFolder(), "tokens");
  writeFileSync(path, content);
  return path;
}

const read = async (content: string | Buffer) => all(rowsOf(await openSource(saved(content))));

test("a dry run changes nothing, a run moves everyone in, and a second run leaves them as they are", async () => {
  const w = await startWorld();
  const [ada, team] = [await oldGrant(w, "ada"), await oldGrant(w, "bob")];
  const rows = [`T1,UADA,salesforce,${ada.refreshToken}`, `T1,team,Salesforce,${team.refreshToken}`];
  const file = saved([HEADER, ...rows, rows[0]].join("\n"));
  const vault = await w.vault();
  const requests = w.sf.requests.length;

  expect((await w.cli(`import ${file} --dry-run`)).stdout).toContain("Would import 2 of 3 rows");
  expect(await all(vault.list())).toEqual([]);
  expect((await w.cli(`import ${file}`)).stdout).toMatch(/Imported 2 of 3 rows.*delete the file/s);
  expect(w.sf.requests.length).toBe(requests);
  expect([await actsAs(vault, "T1/UADA"), await actsAs(vault, "T1/team")]).toEqual(["ada", "bob"]);

  const again = await w.cli(`import ${file} --overwrite --json`);
  expect(JSON.parse(again.stdout)).toMatchObject({ imported: 0, replaced: 0, unchanged: 2, repeated: 1 });
});

test("every problem is listed by its line, with no token, and nothing is imported", async () => {
  const w = await startWorld();
  const rows = [
    'T1,UADA,salesforce,secret-a,"a note\non two lines"',
    "T1,UADA,salesforce,secret-b",
    "T1,UBOB,salesforce,secret-a",
    "",
    "T1,UMAL,secret-c,salesforce",
    "T1,,salesforce,secret-d",
    "gchat:C01,1.23457E+20,salesforce,secret-e",
    "T1,UEVE,salesforce,#NAME?",
    "T1,UEVE,salesforce,secret-f,x,y",
    'T1,UEVE,salesforce,"secret-g',
    "T1,UZED,salesforce,secret-h",
  ];
  const { code, stdout, stderr } = await w.cli(`import ${saved([`${HEADER},note`, ...rows].join("\r\n"))}`);

  expect(code).toBe(1);
  expect([...stdout.matchAll(/^Line (\d+):/gm)].map(([, line]) => Number(line))).toEqual([4, 5, 7, 8, 9, 10, 11, 12]);
  expect(stdout + stderr).not.toContain("secret");
  expect(await all((await w.vault()).list())).toEqual([]);
});

test.each([
  ["Slack's user", `T0123ABCD,${TOKEN},salesforce,U0456EFGH`],
  ["Slack's tenant", `${TOKEN},U0456EFGH,salesforce,T0123ABCD`],
  ["the team", `T0123ABCD,${TOKEN},salesforce,team`],
  ["Google Chat's user", `gchat:C01,${TOKEN},salesforce,users/1234567890`],
  ["Teams' user", `teams:1,${TOKEN},salesforce,29:1${"aB_-".repeat(21)}`],
  ["Discord's user", `discord:1,${TOKEN},salesforce,80351110224678912`],
  ["an address", `app:1,${TOKEN},salesforce,ada@example.com`],
  ["a name", `app:1,${TOKEN},salesforce,ada.l`],
])("a token in the place of %s is refused, and goes nowhere", async (_, row) => {
  const w = await startWorld();

  const { code, stdout, stderr } = await w.cli(`import ${saved(`${HEADER}\n${row}`)}`);

  expect([code, stdout]).toEqual([1, expect.stringContaining("not swapped")]);
  expect(stdout + stderr + (await w.cli("audit")).stdout).not.toContain(TOKEN);
});

test("IDs and tokens of unusual shapes are not taken for swapped", async () => {
  const w = await startWorld();
  const uuid = "0b8f6c1e-52d4-4c0f-9d0a-3f6f1c2b7a9e";
  const rows = [
    `acme,${uuid},salesforce,${TOKEN}`,
    `teams:1,29:1${TOKEN},salesforce,${uuid}`,
    "T1,UADA,salesforce,TOKEN1",
  ];

  expect((await w.cli(`import ${saved([HEADER, ...rows].join("\n"))}`)).stdout).toContain("Imported 3 of 3");
});

test.each([
  ["a huge cell", `${HEADER},note\nT1,U1,salesforce,a,${"x".repeat(2 ** 21)}\n`, /Line 2 is longer than 1 MiB/],
  ["a huge cell of many lines", `${HEADER},note\nT1,U1,salesforce,a,"${"x\n".repeat(2 ** 20)}"\n`, /Line 2.*1 MiB/],
  ["a huge line of JSON", `{"note":"${"x".repeat(2 ** 21)}"}`, /Line 1 is longer than 1 MiB/],
  ["a scope in colour", `${HEADER},scopes\nT1,U1,salesforce,a,\x1b[32mapi`, /Line 2: A scope is not plain ASCII/],
  ["nested scopes", `{"scopes":${"[".repeat(200_000)}${"]".repeat(200_000)}}`, /Line 1: scopes.*one level/],
])("%s is refused by its limit", async (_, content, message) => {
  const w = await startWorld();

  const { code, stdout, stderr } = await w.cli(`import ${saved(content)}`);

  expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(message)]);
});

describe.each(DATABASES)("on %s", (database) => {
  test("a pipe of 70 MB goes through a small heap, leaves no file, and can be laid over with newer tokens", async () => {
    const w = await startWorld({ database });
    const temporary = scratchFolder();
    const pipe = async (generation: string, note: string, ...flags: string[]) => {
      const env = { ...w.env, TMPDIR: temporary };
      const child = spawn(process.execPath, ["--max-old-space-size=120", CLI, "import", "-", "--json", ...flags], {
        env,
      });
      const rows = Array.from(
        { length: 7000 },
        (_, at) => `T1,U${at % 6000},salesforce,${generation}-${at % 6000},${note}\n`,
      );
      const [output] = await Promise.all([json(child.stdout), pipeline([`${HEADER},note\n`, ...rows], child.stdin)]);
      return output;
    };

    expect(await pipe("first", "x".repeat(10_000))).toMatchObject({ rows: 7000, imported: 6000, repeated: 1000 });
    expect(await pipe("first", "")).toMatchObject({ imported: 0, unchanged: 6000, repeated: 1000 });
    expect(await pipe("second", "", "--overwrite")).toMatchObject({ replaced: 6000, problems: [] });
    expect(readdirSync(temporary)).toEqual([]);
    for (const [table, count] of Object.entries({ connection: 6000, revocation: 6000, audit_event: 12_000 })) {
      expect(await w.sql(`SELECT id FROM vault_${table}`)).toHaveLength(count);
    }
  });
});

test("rows that repeat or contradict each other are found however far apart, in a file that is compared in shares", () => {
  const hash = (text: string) => createHash("sha256").update(text).digest("base64url").slice(0, 16);
  const row = (line: number, key: string, mark: string): Trace => [line, hash(key), hash(`${mark}!`), "imported"];
  const first = Array.from({ length: 20 }, (_, at) => row(at, `${at}`, `${at}`));
  const later = first.flatMap((_, at) => [
    row(100 + at, `${at}`, `${at}`),
    row(200 + at, `${at}`, `new ${at}`),
    row(300 + at, `new ${at}`, `${at}`),
  ]);

  const found = new Map([...repeatsIn([first, later], 700_000)].map(({ trace, problem }) => [trace[0], problem]));

  expect(found.size).toBe(60);
  for (const at of first.keys()) {
    expect([100, 200, 300].map((base) => found.get(base + at))).toEqual([
      undefined,
      expect.stringContaining(`Line ${at} has another token`),
      expect.stringContaining(`Line ${at} gives the same refresh token`),
    ]);
  }
});

test("where no temporary file can be made, an import still works", async () => {
  const w = await startWorld();
  const env = { TMPDIR: join(scratchFolder(), "absent") };

  expect((await w.cli(`import ${saved(`${HEADER}\nT1,U1,salesforce,${TOKEN}`)}`, env)).stdout).toContain("Imported 1");
});

test.each(
  Object.entries({
    "a mark and CRLF": `\ufeff${HEADER}\r\nT1,U1,crm,a-b\r\n`,
    "UTF-16 with tabs": Buffer.from(`\ufeff${HEADER}\r\nT1,U1,crm,a-b\r\n`.replaceAll(",", "\t"), "utf16le"),
    "semicolons, a title and a code page": Buffer.from(
      'sep=;\nExport "März\n;;;\nName;Tenant ID;User-Id;PROVIDER;refreshToken;\nZoë; T1\xa0;U1;crm;"a-b";\n;;;\n',
      "latin1",
    ),
    "guards against formulas, and CR": `${HEADER},access_token\r"=""T1""",'U1,crm,a-b,NULL\r`,
    "cells that are padded with NUL": `${HEADER}\nT1,U1,crm,a-b\0\0\n`,
    "JSON Lines": '\n{"tenantId":"T1","user_id":"U1","provider":"crm","refreshToken":"a-b","accessToken":null}\r\n',
  }),
)("%s reads as a clean file does", async (_name, content) => {
  expect((await read(content)).map(({ cells }) => cells())).toEqual([
    { tenant: "T1", user: "U1", provider: "crm", refreshToken: "a-b" },
  ]);
});

test.each([
  ["", "is empty"],
  ["T1,U1,crm,secret\n", "no header"],
  ["tenant_id,email,provider,refresh_token\n", "has no user_id"],
  ['[{"tenant_id":"T1"}]', "jq -c"],
  ["PK\x03\x04", "Save it as CSV"],
])("%j is refused with a remedy", async (content, remedy) => {
  await expect(read(content)).rejects.toThrow(remedy);
});

test("an expiry counts only where it can be read one way", () => {
  const cells = cellsOf([
    ["tenant", "T1"],
    ["user", "U1"],
    ["provider", "crm"],
  ]);
  const times = [
    "1800000000",
    "1800000000000",
    "2027-01-15T08:00:00Z",
    "2027-01-15 09:00:00+01",
    "01/02/2027",
    "2027-01-15 08:00",
  ];

  expect(times.map((expiresAt) => connectionIn([], { ...cells, expiresAt }).expiresAt)).toEqual([
    ...Array(4).fill(1.8e12),
    undefined,
    undefined,
  ]);
});
