import { z } from "zod";
import { codeOf, VaultError } from "../../errors.ts";
import { either } from "../../providers/options.ts";
import { SECOND } from "../../time.ts";
import { type Env, readEnvFile, readText, unquoted } from "./env-file.ts";
import { type Printed, runForValue } from "./exec.ts";

/** Libraries read these from the process's environment, so those in `.env` are copied there. */
const PASSED_ON = /^((https?|no)_proxy|PGSSLMODE)$/i;

/** Stops a reading, which is synchronous, at a command that has yet to run. */
class NotRunYet extends Error {
  readonly line: string;

  constructor(line: string) {
    super("Settings that come from commands are read through Reader.load.");
    this.line = line;
  }
}

/** Reads settings and gathers what is wrong with them, so that all of it can be told at once. No value is ever printed. */
export class Reader {
  readonly problems: string[];
  readonly #env: Env;
  /** By command line. */
  readonly #printed: ReadonlyMap<string, Printed>;
  readonly #unreadable = new Set<string>();

  constructor(env: Env, problems: string[] = [], printed: ReadonlyMap<string, Printed> = new Map()) {
    this.#env = env;
    this.problems = problems;
    this.#printed = printed;
  }

  /**
   * Calls `read` on the environment, over `.env` in the working directory. It starts again after each `NAME_EXEC` that
   * it meets, so it must do nothing but read. In return only the commands that it needs are run, each once.
   */
  static async load<T>(read: (reader: Reader) => T): Promise<T> {
    const { env, problems } = readEnvironment();
    const printed = new Map<string, Printed>();
    for (;;) {
      const reader = new Reader(env, [...problems], printed);
      const limitMs = reader.between("VAULT_EXEC_TIMEOUT_MS", 100, 600_000);
      try {
        return read(reader);
      } catch (error) {
        if (!(error instanceof NotRunYet)) throw error;
        printed.set(error.line, await runForValue(error.line, env, limitMs ?? 30 * SECOND));
      }
    }
  }

  /** Whether the name is there at all, even if it has yet to be filled in. */
  declares(name: string): boolean {
    return name in this.#env;
  }

  /** An empty value counts as none. */
  text(name: string): string | undefined {
    return this.#env[name]?.trim() || undefined;
  }

  /** `NAME`, the content of the file that `NAME_FILE` names, or the output of the command in `NAME_EXEC`. */
  secret(name: string): string | undefined {
    const given = [name, `${name}_FILE`, `${name}_EXEC`].filter((form) => this.text(form));
    if (given.length > 1) {
      this.problems.push(`${given.join(" and ")} are ${given.length === 2 ? "both" : "all"} set. Keep one.`);
    }
    const path = this.text(`${name}_FILE`);
    if (path) return this.#fromFile(name, path);
    const line = this.text(`${name}_EXEC`);
    return this.text(name) ?? (line && this.#fromCommand(name, line));
  }

  #fromFile(name: string, path: string): string | undefined {
    try {
      return readText(path).trim() || undefined;
    } catch (error) {
      this.#unreadable.add(name);
      this.problems.push(
        `The file in ${name}_FILE could not be read (${codeOf(error)}). Check its path and permissions.`,
      );
      return undefined;
    }
  }

  #fromCommand(name: string, line: string): string | undefined {
    const printed = this.#printed.get(line);
    if (!printed) throw new NotRunYet(line);
    if ("value" in printed) return printed.value;
    this.#unreadable.add(name);
    this.problems.push(
      `The command in ${name}_EXEC ${printed.problem}. Run it yourself, as the same user, to see why: its output may hold a secret, so none is shown.`,
    );
    return undefined;
  }

  /** `rule` completes the sentence "NAME must be…". */
  parse<T>(name: string, schema: z.ZodType<T>, rule: string, value = this.text(name)): T | undefined {
    if (value === undefined) return undefined;
    const result = schema.safeParse(value);
    if (!result.success) this.problems.push(`${name} must be ${rule}.`);
    return result.data;
  }

  /** In any case of letters. */
  oneOf<const T extends string>(name: string, choices: T[]): T | undefined {
    return this.parse(name, z.enum(choices), either(choices), this.text(name)?.toLowerCase());
  }

  between(name: string, least: number, most: number): number | undefined {
    return this.parse(name, z.coerce.number().int().min(least).max(most), `between ${least} and ${most}`);
  }

  /** Runs one of the library's own checks, and keeps its complaint. */
  check<T>(prefix: string, check: () => T): T | undefined {
    try {
      return check();
    } catch (error) {
      if (!(error instanceof VaultError)) throw error;
      this.problems.push(prefix + error.message);
      return undefined;
    }
  }

  /** Whether its file or its command has failed, which is a problem already. */
  isUnreadable(name: string): boolean {
    return this.#unreadable.has(name);
  }

  require(name: string, value: unknown, advice: string): void {
    if (value === undefined && !this.isUnreadable(name)) this.problems.push(`${name} is not set. ${advice}`);
  }

  /** Throws `invalid_config` with every problem found. */
  finish(): void {
    const problems = [...new Set(this.problems)];
    if (problems.length === 0) return;
    const heading =
      problems.length === 1
        ? "There is a problem with the settings:"
        : `There are ${problems.length} problems with the settings:`;
    throw new VaultError("invalid_config", [heading, ...problems.map((problem) => `  - ${problem}`)].join("\n"));
  }
}

function readEnvironment(): { env: Env; problems: string[] } {
  const { values: env, problems } = readEnvFile(".env");
  for (const [name, given = ""] of Object.entries(process.env)) {
    const value = unquoted(given);
    if (value || !(name in env)) env[name] = value;
  }
  for (const [name, value] of Object.entries(env)) {
    // An empty one in the environment is how a proxy in `.env` is turned off.
    if (PASSED_ON.test(name)) process.env[name] = unquoted(process.env[name] ?? value ?? "");
  }
  return { env, problems };
}

/** `Reader.load`, which then throws `invalid_config` with every problem found. */
export function readSettings<T>(read: (reader: Reader) => T): Promise<T> {
  return Reader.load((reader) => {
    const settings = read(reader);
    reader.finish();
    return settings;
  });
}
