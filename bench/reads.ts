// Valid-token reads, one at a time, of people picked at random.
import { createDecipheriv, createSecretKey, hkdfSync } from "node:crypto";
import { createVault } from "../dist/index.js";
import type { Database } from "./database.ts";
import type { Read } from "./peer.ts";
import { anyone } from "./people.ts";
import { MASTER_KEY, type Seeded, vaultOptions } from "./setup.ts";
import { alternate, median } from "./statistics.ts";

const WARM_ROUNDS = 4;
const ROUNDS = 15;
const READS_PER_TURN = 400;

/** Microseconds a read. The floor and the peer have as many people as the first database. */
export async function measureReads(databases: [Seeded, ...Seeded[]], peer: Read, outsideUrl: string) {
  const side = (size: number, read: Read) => ({ size, read, times: [] as number[] });
  const vaults = await Promise.all(
    databases.map(async ({ url, size }) => {
      const vault = await createVault(vaultOptions(url, outsideUrl));
      const read: Read = async ({ tenantId, userId }) =>
        (await vault.connection({ tenantId, userId, provider: "salesforce" }).accessToken()).token.reveal();
      return { vault, ...side(size, read) };
    }),
  );
  const floor = side(databases[0].size, floorReader(databases[0]));
  const betterAuth = side(databases[0].size, peer);

  await alternate(WARM_ROUNDS + ROUNDS, [...vaults, floor, betterAuth], async ({ size, read, times }) => {
    const people = Array.from({ length: READS_PER_TURN }, () => anyone(size));
    const startedAt = performance.now();
    for (const who of people) {
      if (!(await read(who)).includes(who.accessToken)) throw new Error(`A read gave ${who.userId} the wrong token.`);
    }
    times.push(((performance.now() - startedAt) * 1000) / READS_PER_TURN);
  });
  for (const { vault } of vaults) await vault.close();

  const us = ({ times }: typeof floor): number => median(times.slice(WARM_ROUNDS));
  return { vaultUs: vaults.map(us), floorUs: us(floor), betterAuthUs: us(betterAuth) };
}

/** The least that the stored format allows: one column, one derivation, one decryption, and no parsing. */
function floorReader(database: Database): Read {
  const find = database.prepare(
    `SELECT sealed FROM vault_connection WHERE "tenantId" = ? AND "userId" = ? AND provider = ?`,
  );
  const master = createSecretKey(MASTER_KEY);
  return async ({ tenantId, userId }) => {
    const record = (await find([tenantId, userId, "salesforce"]))?.sealed as Buffer;
    const saltAt = 2 + record.readUInt8(1);
    const [nonceAt, bodyAt] = [saltAt + 32, saltAt + 44];
    const info = `["bolt-vault/v1/owner-key","${tenantId}","${userId}"]`;
    const key = new Uint8Array(hkdfSync("sha256", master, record.subarray(saltAt, nonceAt), info, 32));
    const decipher = createDecipheriv("aes-256-gcm", key, record.subarray(nonceAt, bodyAt), { authTagLength: 16 });
    const binding = Buffer.from(`["${tenantId}","${userId}","connection","salesforce"]`);
    decipher.setAAD(Buffer.concat([record.subarray(0, bodyAt), binding])).setAuthTag(record.subarray(-16));
    const plain = decipher.update(record.subarray(bodyAt, -16));
    decipher.final();
    return plain.toString();
  };
}
