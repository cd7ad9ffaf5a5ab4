import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cellsOf, connectionIn } from "../../src/app/cli/import/columns.ts";
import { rowsOf } from "../../src/app/cli/import/rows.ts";
import { openSource } from "../../src/app/cli/import/source.ts";
import { actsAs } from "../slack/helpers.ts";
import { scratchFolder } from "../support/database.ts";
import { startWorld } from "../support/world.ts";
import { all, oldGrant } from "./old-system.ts";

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

test.each(
  Object.entries({
    "a mark and CRLF": `\ufeff${HEADER}\r\nT1,U1,crm,a-b\r\n`,
    "UTF-16 with tabs": Buffer.from(`\ufeff${HEADER}\r\nT1,U1,crm,a-b\r\n`.replaceAll(",", "\t"), "utf16le"),
    "semicolons, a title and a code page": Buffer.from(
      'sep=;\nExport "März\n;;;\nName;Tenant ID;User-Id;PROVIDER;refreshToken;\nZoë; T1\xa0;U1;crm;"a-b";\n;;;\n',
      "latin1",
    ),
    "guards against formulas, and CR": `${HEADER},access_token\r"=""T1""",'U1,crm,a-b,NULL\r`,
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
