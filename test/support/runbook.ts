import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { scratchFolder } from "./database.ts";
import type { World } from "./world.ts";

/** Runs the commands of a section of the manual, with the world's IDs, and gives what they printed. */
export async function followRunbook(w: World, title: string, afterEach?: () => Promise<unknown>): Promise<string> {
  const guide = ["operations", "upgrading"]
    .map((page) => readFileSync(new URL(`../../docs/${page}.md`, import.meta.url), "utf8"))
    .join("## ");
  const section = guide.split(/^## /m).find((text) => text.startsWith(title)) ?? "";
  let printed = "";
  for (const [, line = "", wanted = ""] of section.matchAll(/^bolt-vault (.+?)(?: \| grep (\S+))?$/gm)) {
    const { code, stdout } = await w.cli(line.replace("T0123", "T1").replace("U0456", "UADA"), {}, scratchFolder());
    expect([line, code]).toEqual([line, 0]);
    printed += stdout.replace(/.*\n/g, (one) => (one.includes(wanted) ? one : ""));
    await afterEach?.();
  }
  return printed;
}
