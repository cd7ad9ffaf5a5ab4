// Makes a Prisma client for each database from models.prisma. A schema names its database, so each gets a header.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const models = readFileSync(new URL("models.prisma", import.meta.url), "utf8");
const generated = fileURLToPath(new URL("../src/store/generated", import.meta.url));
const cli = createRequire(import.meta.url).resolve("prisma/build/index.js");
mkdirSync(generated, { recursive: true });

for (const database of ["sqlite", "postgresql"]) {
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
}
