// Times upkeep with nothing due, and then 200 days on, when every connection is due for every kind of work.
import { createVault } from "bolt-vault";
import { salesforce } from "bolt-vault/providers";

const { env } = process;
let aheadMs = 0;
function fail(fields, message) {
  console.error(message, fields);
  process.exitCode = 1;
}
const vault = await createVault({
  publicUrl: env.PUBLIC_URL,
  databaseUrl: env.DATABASE_URL,
  keys: env.VAULT_KEYS,
  providers: [salesforce({ clientId: "bench", clientSecret: "bench", loginUrl: env.SALESFORCE_LOGIN_URL })],
  slack: { baseUrl: env.SLACK_BASE_URL },
  logger: { info() {}, warn: fail, error: fail },
  now: () => Date.now() + aheadMs,
});

async function timePasses(count) {
  const times = [];
  while (times.length < count) {
    const startedAt = performance.now();
    await vault.upkeep();
    times.push(performance.now() - startedAt);
  }
  return times;
}

const idleMs = await timePasses(9);
aheadMs = 200 * 86_400_000;
const busyMs = await timePasses(1);
await vault.close();
console.log(JSON.stringify({ idleMs, busyMs }));
