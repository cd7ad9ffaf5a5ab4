// Each way in which a database fails an operator has a message of its own, and none holds a secret.
import { execFileSync } from "node:child_process";
import {
  appendFileSync,
  chmodSync,
  chownSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { openStore } from "../src/store/store.ts";
import { targetOf } from "../src/store/url.ts";
import { runNode } from "./support/cli.ts";
import { ADA, startConnected } from "./support/connected.ts";
import { DATABASES, emptyDatabase, POSTGRESQL, scratchFolder, sql } from "./support/database.ts";
import { freePort, type Postgres, queryPostgres, startPostgres } from "./support/postgres.ts";
import { storeAt, ticket } from "./support/store.ts";

const PASSWORD = "hunter2secret";

/** The message of the failure, or "opens". */
async function outcomeAt(url: string): Promise<string> {
  const message: string = await storeAt(url).then(
    () => "opens",
    (error) => error.message,
  );
  expect(message).not.toMatch(/hunter2|secret/);
  return message;
}

/** Runs the built store in a process of its own, and gives the fault that `body` met. */
async function faultInChild(before: string, url: string, body: string, shell = ""): Promise<string> {
  const script = `const { openStore } = await import(${JSON.stringify(new URL("../dist/store/store.js", import.meta.url))});
    ${before}; try { const store = await openStore(${JSON.stringify(url)}); ${body} } catch (error) { console.log(error.fault) }`;
  const args = ["--input-type=module", "-e", script];
  if (!shell) return (await runNode(args).finished).stdout.trim();
  return String(execFileSync("sh", ["-c", `${shell}; exec "$@"`, "sh", process.execPath, ...args])).trim();
}

test.each([
  [`postgresql://app:hunter2#secret@localhost/db`, /# as %23/],
  [`postgresql://app:12#secret@localhost/db`, /# as %23/],
  [`postgresql://app:hunter2/secret@localhost:5432/db`, /\/ as %2F/],
  [`postgresql://app:hunter2`, /unquoted #/],
  [`postgresql://app:hunter2%ffsecret@localhost/db`, /% as %25/],
  ["postgresql://postgres.ref:[YOUR-PASSWORD]@localhost:6543/postgres", /placeholder/],
  [`postgresql://app:${PASSWORD}@localhost:1,localhost:2/db`, /several hosts/],
  [`prisma+postgres://localhost/?api_key=${PASSWORD}`, /direct connection string/],
  [`jdbc:postgresql://localhost/db?password=${PASSWORD}`, /JDBC/],
  [`psql 'postgresql://app:${PASSWORD}@localhost/db'`, /URL alone/],
  [`host=localhost password=${PASSWORD}`, /Write these settings as/],
  [`mysql://app:${PASSWORD}@localhost/db`, /Only SQLite/],
  ["./data/vault.db", /write file:/],
])("%s gets its own remedy", async (url, remedy) => {
  expect(await outcomeAt(url)).toMatch(remedy);
});

test.each([
  ["schema=public&connection_limit=5&pool_timeout=20&sslmode=require", []],
  ["schema=staging", [/share their data/]],
  ["sslmode=no-verify", [/pose as the database/]],
  ["sslmode=require&uselibpqcompat=true", [/pose as the database/]],
  ["sslmode=require&sslaccept=accept_invalid_certs", [/certificates are checked/]],
])("the warnings for %s", (query, warnings) => {
  expect(targetOf(`postgresql://localhost/db?${query}`).warnings).toEqual(
    warnings.map((text) => expect.stringMatching(text)),
  );
});

describe.each(POSTGRESQL)("a %s with passwords and a private CA", () => {
  let server: Postgres;
  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-tls-"));
  const at = (user: string, path: string, host = "localhost") =>
    `postgresql://${user}@${host}:${new URL(server.url).port}/${path}`;

  beforeAll(async () => {
    server = await startPostgres();
    const data = String((await queryPostgres(server.url, "SHOW data_directory"))[0]?.data_directory);
    const certify = (line: string) =>
      execFileSync("openssl", `req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 ${line}`.split(" "), {
        cwd: folder,
        stdio: "pipe",
      });
    certify("-subj /CN=ca -keyout ca.key -out ca.pem");
    certify("-subj /CN=other -keyout other.key -out other.pem");
    certify(
      `-subj /CN=db -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -keyout ${data}/server.key -out ${data}/server.crt`,
    );
    for (const name of ["server.key", "server.crt"]) {
      chmodSync(join(data, name), 0o600);
      chownSync(join(data, name), statSync(data).uid, statSync(data).gid);
    }
    appendFileSync(join(data, "postgresql.conf"), "ssl = on\n");
    const rules = [
      "host all postgres all trust",
      "hostssl all tls all scram-sha-256",
      "host all app,odd,guest,busy all scram-sha-256",
    ];
    writeFileSync(join(data, "pg_hba.conf"), `${rules.join("\n")}\n`);
    for (const statement of [
      ...["app", "tls", "guest"].map((role) => `CREATE ROLE ${role} LOGIN PASSWORD '${PASSWORD}'`),
      `CREATE ROLE busy LOGIN PASSWORD '${PASSWORD}' CONNECTION LIMIT 0`,
      "CREATE ROLE odd LOGIN PASSWORD 'a#b/c?d%e@f'",
      ...["app", "tls", "odd"].map((role) => `CREATE DATABASE ${role} OWNER ${role}`),
      "REVOKE CONNECT ON DATABASE odd FROM PUBLIC",
    ]) {
      await queryPostgres(server.url, statement);
    }
    await server.stop();
    await server.start();
  });
  afterAll(async () => {
    await server.close();
    rmSync(folder, { recursive: true });
  });

  test.each([
    [`app:${PASSWORD}`, "app", /^opens$/],
    [`odd:${encodeURIComponent("a#b/c?d%e@f")}`, "odd?schema=public", /^opens$/],
    ["app:secret", "app", /refused the user name or password/],
    ["app", "app", /its URL has none/],
    [`app:${PASSWORD}`, "nowhere", /CREATE DATABASE/],
    [`app:${PASSWORD}`, "odd", /GRANT CONNECT/],
    [`guest:${PASSWORD}`, "postgres", /CREATE SCHEMA bolt_vault AUTHORIZATION/],
    [`guest:${PASSWORD}`, "app", /grant the role USAGE/],
    [`busy:${PASSWORD}`, "app", /no connection to spare/],
    [`tls:${PASSWORD}`, "tls", /Add sslmode=verify-full/],
  ])("%s at %s", async (user, path, outcome) => {
    expect(await outcomeAt(at(user, path))).toMatch(outcome);
  });

  test.each([
    ["sslmode=require", /add sslrootcert=/],
    ["sslmode=require&sslaccept=accept_invalid_certs", /add sslrootcert=/],
    ["sslmode=verify-full&sslrootcert=system", /add sslrootcert=/],
    ["sslmode=require&sslrootcert=DIR/other.pem", /not issued by the CA in sslrootcert/],
    ["sslmode=require&sslrootcert=DIR/absent.pem", /sslrootcert that cannot be read \(ENOENT\)/],
    ["sslmode=require&sslrootcert=DIR/ca.key", /holds no certificate/],
    ["sslmode=verify-full&sslrootcert=DIR/ca.pem&host=localhost", /for another name/],
    ["uselibpqcompat=true&sslmode=verify-ca&sslrootcert=DIR/ca.pem&host=localhost", /^opens$/],
    ["sslmode=verify-full&sslrootcert=DIR/ca.pem", /^opens$/],
    ["sslmode=require&channel_binding=require&sslrootcert=DIR/ca.pem", /^opens$/],
    ["sslmode=require&sslaccept=strict&sslcert=DIR/ca.pem", /^opens$/],
    ["sslmode=no-verify", /^opens$/],
  ])("with %s", async (query, outcome) => {
    expect(await outcomeAt(at(`tls:${PASSWORD}`, `tls?${query.replace("DIR", folder)}`, "127.0.0.1"))).toMatch(outcome);
  });

  test("a password that is changed, and a server that stops, are named while the app runs", async () => {
    const store = await storeAt(at(`app:${PASSWORD}`, "app"));
    const faults = async () => {
      const found = [];
      for (const call of [() => store.findConnection("T", "U", "p"), () => store.tickets.byId("t"), store.probeWrite]) {
        found.push(await call().catch(({ fault }) => fault));
      }
      return found;
    };
    await queryPostgres(server.url, "ALTER ROLE app PASSWORD 'new'");

    await server.stop();
    await expect.poll(faults).toEqual(Array(3).fill("unreachable"));
    await server.start();
    expect(await faults()).toEqual(Array(3).fill("wrong_password"));
  });
});

test.each(POSTGRESQL)("a %s that is not there, or has no TLS, is named", async () => {
  expect(await outcomeAt(`postgresql://127.0.0.1:${await freePort()}/db`)).toMatch(
    /cannot be reached \(ECONNREFUSED\)/,
  );
  expect(await outcomeAt(`${await emptyDatabase("postgresql")}?sslmode=require`)).toMatch(/server does not offer/);
});

test.each(POSTGRESQL)("a read-only %s opens and reads, and fails the probe as it fails a write", async () => {
  const url = await emptyDatabase("postgresql");
  await (await openStore(url)).close();
  await sql(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET default_transaction_read_only = on`);
  const store = await storeAt(url);

  expect(await store.tickets.byId("t")).toBeUndefined();
  await expect(store.tickets.add(ticket("t"))).rejects.toThrow(/is read-only \(25006\)/);
  await expect(store.probeWrite()).rejects.toMatchObject({ code: "store_unavailable", fault: "read_only" });
  expect([...store.faults]).toEqual([["read_only", 2]]);
});

test.each(DATABASES)("on %s the probe leaves nothing, and a dropped table is named", async (database) => {
  const url = await emptyDatabase(database);
  const store = await storeAt(url);
  await store.probeWrite();
  expect(await sql(url, "SELECT id FROM vault_ticket")).toEqual([]);

  await sql(url, "DROP TABLE vault_ticket");
  await expect(store.probeWrite()).rejects.toMatchObject({ fault: "tables_missing" });
});

describe("a SQLite file", () => {
  async function closedFile() {
    const path = join(scratchFolder(), "vault.db");
    await (await openStore(`file:${path}`)).close();
    return path;
  }

  test.skipIf(process.platform === "win32")("that cannot grow fails the probe", async () => {
    const url = `file:${await closedFile()}`;
    // In blocks of 512 or 1,024 bytes, by shell: enough for the log's index, and for no more than a small write.
    expect(
      await faultInChild(
        "",
        url,
        'await store.tickets.byId("t"); console.log("reads"); await store.probeWrite()',
        "ulimit -f 64",
      ),
    ).toBe("reads\ndisk_failed");
  });

  test.skipIf(process.platform === "win32")("that this user may not write is named", async () => {
    const path = await closedFile();
    chmodSync(path, 0o444);
    chmodSync(join(path, ".."), 0o777);
    // Root may write anything. The driver is loaded first, since nobody else may be able to read this checkout.
    const before = `const warm = await openStore("file:${scratchFolder()}/warm.db"); await warm.probeWrite();
      if (process.getuid() === 0) process.setuid(65534)`;

    expect(await faultInChild(before, `file:${path}`, "await store.probeWrite()")).toBe("file_read_only");
  });

  test("whose driver was built for something else is named", async () => {
    const junk = join(scratchFolder(), "junk.node");
    writeFileSync(junk, "not for this Node");
    const before = `const { dlopen } = process; process.dlopen = (module) => dlopen(module, ${JSON.stringify(junk)})`;

    expect(await faultInChild(before, await emptyDatabase("sqlite"), "")).toBe("native_module");
  });

  test("that is a folder, or no database, or is moved away while in use, is named", async () => {
    const folder = scratchFolder();
    mkdirSync(join(folder, "folder"));
    writeFileSync(join(folder, "text"), "words ".repeat(200));
    expect(await outcomeAt(`file:${folder}/folder`)).toMatch(/must name a file/);
    expect(await outcomeAt(`file:${folder}/text/vault.db`)).toMatch(/must name a file/);
    expect(await outcomeAt(`file:${folder}/text`)).toMatch(/is no database/);

    const store = await storeAt(`file:${folder}/vault.db`);
    renameSync(join(folder, "vault.db"), join(folder, "moved.db"));
    await expect(store.probeWrite()).rejects.toMatchObject({ fault: "file_replaced" });
  });

  test("whose index disagrees with its table opens, and fails the integrity check", async () => {
    const path = await closedFile();
    const before = readFileSync(path);
    const sound = await openStore(`file:${path}`);
    await sound.tickets.add(ticket("t"));
    expect(await sound.checkIntegrity()).toEqual([]);
    await sound.close();

    const db = new Sqlite(path);
    const page = Number(
      db.prepare("SELECT rootpage FROM sqlite_master WHERE name = 'vault_ticket_expiresAt_idx'").pluck().get(),
    );
    db.close();
    const after = readFileSync(path);
    before.copy(after, (page - 1) * 4096, (page - 1) * 4096, page * 4096);
    writeFileSync(path, after);

    expect(String(await (await storeAt(`file:${path}`)).checkIntegrity())).toContain("vault_ticket_expiresAt_idx");
  });
});

test.each(POSTGRESQL)(
  "a schema in the URL is logged at start, and the data is found where it always was, on %s",
  async () => {
    const w = await startConnected({ database: "postgresql" });

    const vault = await w.vault({ databaseUrl: `${w.databaseUrl}?schema=staging` });

    expect(w.logs).toContainEqual({ level: "warn", msg: expect.stringContaining("schema=, which is ignored") });
    expect(await w.whoAmI(vault.connection(ADA))).toBe("ada");
  },
);
