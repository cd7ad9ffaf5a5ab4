// Spans for OpenTelemetry. They hold no content, address, secret or person, and no error's message.

import type { Attributes } from "@opentelemetry/api";
import { codeOf, VaultError } from "../../errors.ts";

/** Where every 1.x copy of the API keeps what an SDK has registered. Until one has, the API is not even loaded. */
const REGISTRY = Symbol.for("opentelemetry.js.api.1");

export interface SpanPlan<T> {
  name: string;
  kind?: "CLIENT";
  attributes: Attributes;
  /** With `error.type` among them, the span has failed. */
  result(value: T): Attributes;
}

export function traced<T>(plan: () => SpanPlan<T>, work: () => Promise<T>): Promise<T> {
  return Reflect.get(globalThis, REGISTRY)?.trace ? inSpan(plan(), work) : work();
}

export function tracedWait<T extends string>(what: "approval" | "connection", provider: string, outcome: Promise<T>) {
  const plan = (): SpanPlan<T> => ({
    name: `wait for ${what}`,
    attributes: { "bolt_vault.provider": provider },
    result: (ending) => ({ "bolt_vault.outcome": ending === "woken" ? "answered" : ending }),
  });
  return traced(plan, () => outcome);
}

async function inSpan<T>({ name, kind, attributes, result }: SpanPlan<T>, work: () => Promise<T>): Promise<T> {
  const { trace, SpanKind, SpanStatusCode } = await import("@opentelemetry/api");
  const options = { kind: SpanKind[kind ?? "INTERNAL"], attributes };
  return trace.getTracer("bolt-vault").startActiveSpan(name, options, async (span) => {
    let ending: Attributes = {};
    try {
      const value = await work();
      ending = result(value);
      return value;
    } catch (error) {
      ending = {
        "error.type": codeOf(error),
        "bolt_vault.denial": error instanceof VaultError ? error.denial : undefined,
      };
      throw error;
    } finally {
      if (ending["error.type"]) span.setStatus({ code: SpanStatusCode.ERROR });
      span.setAttributes(ending).end();
    }
  });
}
