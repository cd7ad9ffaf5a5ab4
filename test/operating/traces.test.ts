// Spans, as the real SDK exports them.
import { context, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { expect, onTestFinished, test } from "vitest";
import { saying, toolsIn, withButtons } from "../agents/agent.ts";
import * as mcp from "../mcp/world.ts";
import { ADA, ECHO, startConnected } from "../support/connected.ts";
import { complete, host } from "../support/host.ts";
import { startWorld } from "../support/world.ts";

function listen() {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => {
    trace.disable();
    context.disable();
  });
  const all = () => exporter.getFinishedSpans();
  return {
    named: (name: string) => all().find((span) => span.name === name),
    /** Each span's name, after its parent's. */
    tree: () =>
      all().map(({ name, parentSpanContext }) => [
        all().find((span) => span.spanContext().spanId === parentSpanContext?.spanId)?.name,
        name,
      ]),
    text: () => JSON.stringify(all().map(({ name, attributes, events, status }) => [name, attributes, events, status])),
  };
}

test("a turn's waits, refresh and call nest under the app's own span, and hold no content or secret", async () => {
  const spans = listen();
  const w = await startWorld();
  const { app, vault } = await host(w, { vault: { policy: () => "ask" } });
  app.message(vault.onDemand(), async ({ context }) => {
    await trace.getTracer("app").startActiveSpan("turn", async (span) => {
      const connection = await toolsIn(context).connect("salesforce");
      w.clock.advance({ hours: 3 });
      await connection.fetch(`${ECHO}?q=hush`, { method: "POST", body: "hush" });
      span.end();
    });
    await context.vault.reply("done");
  });
  await w.ada.dm("go");
  await complete(w, w.ada, await w.ada.next(withButtons));
  await w.ada.click(await w.ada.next({ where: ({ text }) => text.includes("hush") }), "Approve");
  await w.ada.next(saying("done"));

  expect(spans.tree()).toEqual([
    ["turn", "wait for connection"],
    ["POST salesforce", "wait for approval"],
    ["POST salesforce", "refresh salesforce"],
    ["turn", "POST salesforce"],
    [undefined, "turn"],
  ]);
  expect(spans.named("wait for approval")?.attributes).toMatchObject({ "bolt_vault.outcome": "answered" });
  expect(spans.named("POST salesforce")?.attributes).toMatchObject({ "http.response.status_code": 200 });
  expect(["hush", "echo", "UADA", "T1", ...w.sf.issued].filter((word) => spans.text().includes(word))).toEqual([]);
});

test("a failure is given by its code alone, from the moment that an SDK is registered", async () => {
  const w = await startConnected();
  await w.whoAmI();
  const spans = listen();
  w.sf.faults.next("api", { kind: "reply", status: 404 });
  await w.connection.fetch(ECHO);
  await w.app.vault.pause({ ...ADA, writesOnly: true });
  await expect(w.connection.fetch(ECHO, { method: "DELETE" })).rejects.toThrow();

  const status = { code: SpanStatusCode.ERROR };
  expect(spans.tree()).toHaveLength(2);
  expect(spans.named("GET salesforce")).toMatchObject({ status, attributes: { "error.type": "404" } });
  expect(spans.named("DELETE salesforce")).toMatchObject({
    status,
    attributes: { "error.type": "call_denied", "bolt_vault.denial": "paused" },
  });
});

test("an MCP message's span follows MCP's conventions", async () => {
  const spans = listen();
  const w = await mcp.startMcpWorld();
  const vault = await w.instance();
  await w.join(vault);
  await (await w.client(vault.connection(mcp.ADA))).call("add_note", { text: "hush" });

  expect(spans.named("tools/call add_note")).toMatchObject({
    kind: SpanKind.CLIENT,
    attributes: {
      "mcp.method.name": "tools/call",
      "mcp.protocol.version": expect.stringMatching(/^20/),
      "jsonrpc.request.id": expect.any(String),
      "gen_ai.tool.name": "add_note",
      "gen_ai.operation.name": "execute_tool",
    },
  });
  expect(spans.named("initialize")?.attributes["gen_ai.operation.name"]).toBeUndefined();
  expect(spans.text()).not.toContain("hush");
});
