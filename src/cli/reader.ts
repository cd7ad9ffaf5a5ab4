import type { z } from "zod";
import { codeOf, VaultError } from "../errors.ts";
import { type Env, readEnvFile, readText } from "./env-file.ts";

/** Libraries read these from the process's environment, so those in `.env` are copied there. */
const PASSED_ON = /^((https?|no)_proxy|PGSSLMODE)$/i;

/** Reads settings and gathers what is wrong with them, so that all of it can be told at once. No value is ever printed. */
export class Reader {
  readonly problems: string[];
  readonly #env: Env;
  readonly #unreadable = new Set<string>();

  constructor(env: Env, problems: string[] = []) {
    this.#env = env;
    this.problems = problems;
  }

  /** The environment, over `.env` in the working directory. */
  static fromProcess(): Reader {
    const { values, problems } = readEnvFile(".env");
    for (const [name, value] of Object.entries(values)) if (PASSED_ON.test(name)) process.env[name] ??= value;
    const set = Object.entries(process.env).filter(([name, value]) => value || !(name in values));
    return new Reader({ ...values, ...Object.fromEntries(set) }, problems);
  }

  /** Whether the name is there at all, even if it has yet to be filled in. */
  declares(name: string): boolean {
    return name in this.#env;
  }

  /** An empty value counts as none. */
  text(name: string): string | undefined {
    return this.#env[name]?.trim() || undefined;
  }

  /** `NAME`, or the content of the file that `NAME_FILE` names. */
  secret(name: string): string | undefined {
    const path = this.text(`${name}_FILE`);
    if (!path) return this.text(name);
    if (this.text(name)) this.problems.push(`${name} and ${name}_FILE are both set. Keep one.`);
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

  /** `rule` completes the sentence "NAME must be…". */
  parse<T>(name: string, schema: z.ZodType<T>, rule: string, value = this.text(name)): T | undefined {
    if (value === undefined) return undefined;
    const result = schema.safeParse(value);
    if (!result.success) this.problems.push(`${name} must be ${rule}.`);
    return result.data;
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

  require(name: string, value: string | undefined, advice: string): void {
    if (value === undefined && !this.#unreadable.has(name)) this.problems.push(`${name} is not set. ${advice}`);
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
