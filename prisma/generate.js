// Makes a Prisma client for each database from models.prisma. A schema names its database, so each gets a header.
// Also turns the migrations, the models' columns and the version into source, so that a bundle needs no file beside it.
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const DATABASES = ["sqlite", "postgresql"];
// A checkout on Windows may have other line ends.
const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8").replaceAll("\r\n", "\n");
const models = read("models.prisma");
const generated = fileURLToPath(new URL("../src/store/generated", import.meta.url));
const cli = createRequire(import.meta.url).resolve("prisma/build/index.js");
mkdirSync(generated, { recursive: true });

for (const database of DATABASES) {
  const schema = join(generated, `${database}.prisma`);
  const header = `
    generator client {
      provider            = "prisma-client"
      output              = "./${database}"
      moduleFormat        = "esm"
      importFileExtension = "ts"
      // Saves 50 MB of resident memory. The hot paths are prepared statements, which never reach this compiler.
      compilerBuild       = "small"
    }
    datasource db {
      provider = "${database}"
    }
  `;
  writeFileSync(schema, `${header}\n${models}`);
  execFileSync(process.execPath, [cli, "generate", "--schema", schema], {
    stdio: ["ignore", "ignore", "pipe"],
    // The CLI downloads a schema engine that generating never runs. Naming any executable prevents that.
    env: { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: "1" },
  });
  // This line sets a global that nothing here reads, and throws in a CommonJS bundle, which has no import.meta.url.
  const client = join(generated, database, "client.ts");
  writeFileSync(client, readFileSync(client, "utf8").replace(/^globalThis\['__dirname'\] = .*$/m, ""));
}

function migrationsOf(database) {
  const names = readdirSync(new URL(`migrations/${database}`, import.meta.url)).filter((name) => name.endsWith(".sql"));
  return names.sort().map((name) => {
    const sql = read(`migrations/${database}/${name}`);
    const oldestRelease = /^-- Allows release (\d+\.\d+\.\d+) and later\./.exec(sql)?.[1] ?? null;
    if (!oldestRelease && name > "0003") throw new Error(`Start ${name} with "-- Allows release X.Y.Z and later."`);
    return { name, sql, oldestRelease };
  });
}

function tableOf([, model, body]) {
  const columns = [...body.matchAll(/^ *(\w+) +(\w+)(\??)(.*)$/gm)].map(([, name, type, optional, attributes]) => ({
    name,
    type,
    nullable: optional === "?",
    hasDefault: attributes.includes("@default("),
    serial: attributes.includes("autoincrement()"),
  }));
  return { name: /@@map\("(\w+)"\)/.exec(body)[1], model: model[0].toLowerCase() + model.slice(1), columns };
}

const migrations = Object.fromEntries(DATABASES.map((database) => [database, migrationsOf(database)]));
const tables = [...models.replace(/\/\/.*/g, "").matchAll(/^model (\w+) \{(.*?)^\}/gms)].map(tableOf);
const constant = (name, value) => `export const ${name} = ${JSON.stringify(value, null, 2)}`;
writeFileSync(join(generated, "migrations.ts"), `${constant("MIGRATIONS", migrations)};\n`);
writeFileSync(join(generated, "models.ts"), `${constant("MODELS", tables)} as const;\n`);
writeFileSync(join(generated, "version.ts"), `${constant("VERSION", JSON.parse(read("../package.json")).version)};\n`);
