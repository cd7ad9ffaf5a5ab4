// Valid-token reads, one at a time, of people picked at random.
import { createDecipheriv, createSecretKey, hkdfSync } from "node:crypto";
import { createVault } from "../dist/index.js";
import { type Database, openDatabase } from "./database.ts";
import { peerReader, type Read } from "./peer.ts";
import { anyone } from "./people.ts";
import { MASTER_KEY, type Seeded, vaultOptions } from "./setup.ts";
import { alternate, median, pairedRatio } from "./statistics.ts";

const WARM_ROUNDS = 1;
/** Enough for several collections. With about one a turn, a ratio depends on which side it falls to. */
const READS_PER_TURN = 4000;
/** better-auth takes about ten times as long over each. */
const PEER_READS_PER_TURN = 400;

/** Microseconds a read. The floor and the peer have as many people as the first database. `peerUrl` is empty. */
export async function measureReads(
  databases: [Seeded, ...Seeded[]],
  peerUrl: string,
  outsideUrl: string,
  rounds: number,
) {
  const peerDatabase = openDatabase(peerUrl);
  const peer = await peerReader(peerDatabase, databases[0].size);
  const side = (size: number, read: Read, count = READS_PER_TURN) => ({ size, read, count, times: [] as number[] });
  const vaults = await Promise.all(
    databases.map(async ({ url, size }) => {
      const vault = await createVault(vaultOptions(url, outsideUrl));
      const read: Read = async ({ tenantId, userId }) =>
        (await vault.connection({ tenantId, userId, provider: "salesforce" }).accessToken()).token.reveal();
      return { vault, ...side(size, read) };
    }),
  );
  const floor = side(databases[0].size, floorReader(databases[0]));
  const betterAuth = side(databases[0].size, peer, PEER_READS_PER_TURN);

  for (const database of [...databases, peerDatabase]) await database.warm();
  // A server does part of PostgreSQL's work, so only SQLite's can be told by this process's CPU time.
  const nowUs = peerUrl.startsWith("file:") ? cpuUs : () => performance.now() * 1000;
  async function timeReads({ size, read }: typeof floor, count: number): Promise<number> {
    const people = Array.from({ length: count }, () => anyone(size));
    const startedAt = nowUs();
    for (const who of people) {
      if (!(await read(who)).includes(who.accessToken)) throw new Error(`A read gave ${who.userId} the wrong token.`);
    }
    return (nowUs() - startedAt) / count;
  }
  await alternate(WARM_ROUNDS + rounds, [...vaults, floor, betterAuth], async (one) => {
    // What the side before has left is collected during these.
    await timeReads(one, one.count / 2);
    one.times.push(await timeReads(one, one.count));
  });
  for (const { vault } of vaults) await vault.close();
  await peerDatabase.close();

  const vaultTimes = vaults.map(({ times }) => times.slice(WARM_ROUNDS));
  const [small = [], tenfold = [], hundredfold] = vaultTimes;
  const [floorTimes, peerTimes] = [floor.times.slice(WARM_ROUNDS), betterAuth.times.slice(WARM_ROUNDS)];
  return {
    readsVsBetterAuth: pairedRatio(peerTimes, small),
    readCostVsFloor: pairedRatio(small, floorTimes),
    readCostAtTenfoldSize: pairedRatio(tenfold, small),
    readCostAtHundredfoldSize: hundredfold && pairedRatio(hundredfold, small),
    vaultUs: vaultTimes.map(median),
    floorUs: median(floorTimes),
    betterAuthUs: median(peerTimes),
  };
}

function cpuUs(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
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
