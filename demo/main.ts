import { startDemo } from "./demo.ts";

const PREFERRED_PORT = 4300;

// Listening from the outset means that Ctrl-C during the start still cleans up.
const interrupted = new Promise<"interrupted">((resolve) => {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => resolve("interrupted"));
});

try {
  const demo = await startDemo({ preferredPort: PREFERRED_PORT });
  console.log(`
  The bolt-vault demo is running. Open ${demo.url}

  The app is the real one, at ${demo.app.url}.
  Slack and the CRM are stand-ins on this machine, and their people are fictional.
  Press Ctrl-C to stop; nothing is kept.
`);
  const ending = await Promise.race([interrupted, demo.app.exited]);
  await demo.close();
  if (ending !== "interrupted") throw new Error(`The app stopped by itself. Its last output:\n${demo.app.output()}`);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
