import { once } from "node:events";
import { startDemo } from "./demo.ts";

const PREFERRED_PORT = 4300;

// Listening from the outset means that Ctrl-C during the start still cleans up.
const stopping = new AbortController();
const interrupted = once(stopping.signal, "abort");
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => stopping.abort());

if ((process.release.lts ?? "") < "Jod") {
  console.log("That warning is about the stand-in CRM only. bolt-vault runs on Node.js 20.19 and later.");
}

try {
  const demo = await startDemo({ preferredPort: PREFERRED_PORT });
  if (!stopping.signal.aborted)
    console.log(`
  The bolt-vault demo is running. Open ${demo.url}

  The app is the real one, at ${demo.app.url}.
  Slack and the CRM are stand-ins on this machine, and their people are fictional.
  Press Ctrl-C to stop; nothing is kept.
`);
  await Promise.race([interrupted, demo.app.exited]);
  await demo.close();
  if (!stopping.signal.aborted) throw new Error(`The app stopped by itself. Its last output:\n${demo.app.output()}`);
} catch (error) {
  // Ctrl-C reaches the app too, and a start that it cut short needs no report.
  if (!stopping.signal.aborted) console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
