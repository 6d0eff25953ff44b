// One workload through a single server and through a cluster, all on this machine.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Collection, Database } from 'nearlist';
import { connect } from 'nearlist/client';
import { LocalCluster } from '../../../dist/api/cluster/local/cluster.js';
import { administer, overviewOf } from '../../../dist/api/cluster/overview.js';
import { withLocalServer } from '../../../dist/examples/local-server.js';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { natsServer } from '../../../dist/examples/nats-server.js';
import type { Workload } from '../data/workload.js';
import { folderBytes } from '../folder-bytes.js';
import { idsOf, secondsOf, withScratchFolder } from '../in-process.js';
import { latenciesOf } from '../sections/grpc.js';
import { quantile } from '../statistics.js';

export interface Speeds {
  loadedRows: number;
  buildSeconds: number;
  upsertSeconds: number;
  searchSeconds: number;
  crowdQps: number;
  batchQps: number;
  recall: number;
  /** Of one copy of the rows. */
  memoryBytes: number;
  diskBytes: number;
}

/** The longest that one call took. */
export interface Stall {
  search: number;
  upsert: number;
}

/** The seconds that one query takes, on a collection too small for the search itself to count. */
export interface FanOut {
  shards: number;
  alone: number;
  inBatch: number;
}

export interface ClusterResult {
  fanOuts: FanOut[];
  single: Speeds;
  cluster: Speeds;
  /** Of one NATS server, after the load. */
  natsBytes: number;
  stalls: { node: Stall; server: Stall };
  rebuild: { seconds: number; rows: number };
}

export const CROWD = 64;
export const SECONDS = 3;
export const BATCH_ROUNDS = 15;
export const UPSERTS = 300;
export const ROWS_PER_SHARD = 20;
const FAN_OUTS = [3, 24];
const K = 10;
const NAME = 'rows';
const FLAGS = ['--threads', '1'];

async function withClients<T>(
  addresses: string[],
  work: (databases: Database[]) => Promise<T>,
): Promise<T> {
  const databases = await Promise.all(addresses.map((address) => connect(address)));
  return work(databases).finally(() => Promise.all(databases.map((database) => database.close())));
}

async function medianSeconds(
  rounds: number,
  work: (round: number) => Promise<unknown>,
): Promise<number> {
  const seconds: number[] = [];
  for (let round = 0; round < rounds; round++) seconds.push(await secondsOf(() => work(round)));
  return quantile(seconds, 0.5);
}

/** `rest` waits for what goes on in the background after a load. */
async function speedsOf(
  addresses: string[],
  workload: Workload,
  rest?: () => Promise<unknown>,
): Promise<Speeds> {
  const { folder, rows, dimension, metric } = workload.dataset;
  const vectors = new Float32Array((await readMatrix(join(folder, 'base.fbin'))).buffer);
  const ids = Int32Array.from({ length: rows }, (_, id) => id);
  const crowd = Array.from({ length: CROWD }, (_, at) => addresses[at % addresses.length]);
  return withClients(crowd, async (databases) => {
    const docs = await databases[0].createCollection(NAME, { dimension, metric });
    await docs.pauseUpkeep();
    const loadSeconds = await secondsOf(() => docs.load({ ids, vectors }).then(() => docs.count()));
    const buildSeconds = await secondsOf(() => docs.optimize());
    await rest?.();
    const clients = await Promise.all(databases.map((database) => database.collection(NAME)));
    await latenciesOf(clients, workload, SECONDS);
    const { memoryBytes, diskBytes } = await docs.stats();
    const rewrite = (id: number): Promise<unknown> =>
      docs.upsert([{ id, vector: vectors.subarray(id * dimension, (id + 1) * dimension) }]);
    return {
      loadedRows: rows / loadSeconds,
      buildSeconds,
      crowdQps: (await latenciesOf(clients, workload, SECONDS)).length / SECONDS,
      searchSeconds: quantile(await latenciesOf([docs], workload, SECONDS), 0.5),
      batchQps:
        workload.size /
        (await medianSeconds(BATCH_ROUNDS, () => docs.searchBatch(workload.packed))),
      recall: workload.score(idsOf(await docs.searchBatch(workload.packed), K), K).recall,
      upsertSeconds: await medianSeconds(UPSERTS, rewrite),
      memoryBytes,
      diskBytes,
    };
  });
}

async function fanOutsOf(database: Database, workload: Workload): Promise<FanOut[]> {
  const [{ dimension, metric }, fanOuts] = [workload.dataset, [] as FanOut[]];
  for (const shards of FAN_OUTS) {
    const docs = await database.createCollection('few', { dimension, metric, shards });
    await docs.upsert(
      Array.from({ length: shards * ROWS_PER_SHARD }, (_, id) => ({
        id,
        vector: workload.query(id),
      })),
    );
    fanOuts.push({
      shards,
      alone: quantile(await latenciesOf([docs], workload, SECONDS), 0.5),
      inBatch:
        (await medianSeconds(BATCH_ROUNDS, () => docs.searchBatch(workload.packed))) /
        workload.size,
    });
    await database.dropCollection('few');
  }
  return fanOuts;
}

/** One client searches and one writes, from before a mishap until both have made calls for a while after it. */
async function stallOf(
  docs: Collection,
  workload: Workload,
  mishap: () => Promise<void>,
): Promise<Stall> {
  let left = Infinity;
  const longest = async (call: (round: number) => Promise<unknown>): Promise<number> => {
    let most = 0;
    for (let round = 0; left > 0; round++)
      most = Math.max(most, await secondsOf(() => call(round)));
    return most;
  };
  const [search, upsert] = await Promise.all([
    longest((round) => docs.search(workload.query(round))),
    longest((round) =>
      docs.upsert([{ id: `extra-${round}`, vector: workload.query(round) }]).then(() => left--),
    ),
    sleep(500)
      .then(mishap)
      .then(() => (left = 100)),
  ]);
  return { search, upsert };
}

async function caughtUp({ nats }: LocalCluster): Promise<void> {
  for (; ; await sleep(100)) {
    const { shards } = await administer(
      { servers: nats.split(','), cluster: 'default' },
      undefined,
      overviewOf,
    );
    if (shards.every(({ replicas }) => replicas.every(({ state }) => state === 'ready'))) return;
  }
}

async function measureMishaps(
  cluster: LocalCluster,
  docs: Collection,
  workload: Workload,
): Promise<Pick<ClusterResult, 'stalls' | 'rebuild'>> {
  const victim = cluster.nodes[0];
  const node = await stallOf(docs, workload, () => victim.stop('SIGKILL'));
  await rm(victim.folder, { recursive: true });
  const seconds = await secondsOf(() => victim.start().then(() => caughtUp(cluster)));
  const held = (await docs.stats()).shards!.filter(({ nodes }) => nodes.includes(victim.name));
  const server = { search: 0, upsert: 0 };
  for (const each of cluster.servers) {
    const { search, upsert } = await stallOf(docs, workload, () => each.stop('SIGKILL'));
    [server.search, server.upsert] = [
      Math.max(server.search, search),
      Math.max(server.upsert, upsert),
    ];
    await each.start();
  }
  return {
    stalls: { node, server },
    rebuild: { seconds, rows: held.reduce((sum, { rows }) => sum + rows, 0) },
  };
}

export async function measureCluster(workload: Workload): Promise<ClusterResult> {
  const single = await withScratchFolder((folder) =>
    withLocalServer(folder, FLAGS, (address) => speedsOf([address], workload)),
  );
  return withScratchFolder(async (folder) => {
    // Small enough that every shard has snapshots, as a large one would.
    const cluster = new LocalCluster(folder, await natsServer(), [
      ...FLAGS,
      '--snapshot-bytes',
      '16MiB',
    ]);
    try {
      await cluster.start(3);
      const addresses = cluster.nodes.map(({ address }) => address);
      const speeds = await speedsOf(addresses, workload, () => sleep(1000 * SECONDS));
      const natsBytes = await folderBytes(join(folder, cluster.servers[0].name));
      return await withClients([addresses[1]], async ([database]) => ({
        single,
        cluster: speeds,
        natsBytes,
        fanOuts: await fanOutsOf(database, workload),
        ...(await measureMishaps(cluster, await database.collection(NAME), workload)),
      }));
    } finally {
      await cluster.stop('SIGKILL');
    }
  });
}
