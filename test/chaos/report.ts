import { EXCUSES } from "./rotations.ts";

export class Tally extends Map<string, number> {
  add(name: string): void {
    this.set(name, (this.get(name) ?? 0) + 1);
  }

  get total(): number {
    return [...this.values()].reduce((sum, count) => sum + count, 0);
  }
}

/** What a run of any workload counts. */
export class Findings {
  readonly faults = new Tally();
  readonly problems = new Tally();
}

export function table(title: string, rows: [string, number][]): string {
  return [title, ...rows.map(([name, count]) => `${String(count).padStart(8)}  ${name}`)].join("\n");
}

export class Report extends Findings {
  readonly commands = new Tally();
  /** Each was counted when its owner got a Reconnect button. */
  readonly lost = new Tally(EXCUSES.map((cause) => [cause, 0]));

  get unexcused(): number {
    return EXCUSES.reduce((rest, excuse) => rest - this.lost.get(excuse)!, this.lost.total);
  }

  get passed(): boolean {
    return this.unexcused === 0 && this.problems.size === 0;
  }

  toString(): string {
    return [
      table(`Lookups: ${this.commands.total}`, [...this.commands].sort()),
      table("Faults injected", [...this.faults].sort()),
      table("Grants lost, each ending in a Reconnect button", [...this.lost]),
      `Grants lost with no excuse: ${this.unexcused}`,
      table(`Other problems: ${this.problems.total}`, [...this.problems]),
    ].join("\n");
  }
}

/** How many of the secrets the text holds. One pass, since there are thousands of them and megabytes of it. */
export function countSecrets(text: string, secrets: readonly string[]): number {
  const length = 16;
  const unseen = new Set(secrets.map((secret) => secret.slice(-length)));
  const all = unseen.size;
  for (let at = 0; at + length <= text.length; at++) unseen.delete(text.slice(at, at + length));
  return all - unseen.size;
}
