// `nearlist serve` in a process of its own, and clients in this one, over loopback.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Collection, type NearlistError, open } from 'nearlist';
import { connect } from 'nearlist/client';
import { withLocalServer } from '../../../dist/examples/local-server.js';
import { COLLECTION } from '../adapters/nearlist.js';
import type { Workload } from '../data/workload.js';
import { nearlist } from '../engines/roster.js';
import { secondsOf, withScratchFolder } from '../in-process.js';
import { anonymousBytes } from '../process-status.js';
import { quantile } from '../statistics.js';
import type { Bench } from './bench.js';

export interface GrpcResult {
  /** Single searches, from clients that each wait for an answer before asking again. */
  singly: { clients: number; qps: number; p50: number; p99: number }[];
  batchQps: { embedded: number; remote: number };
}

export interface OverloadResult {
  answered: number;
  refused: number;
  /** The server's most anonymous memory in each minute. */
  peaks: number[];
}

const CLIENTS = [1, 8, 64];
const SINGLE_SECONDS = 4;
const BATCH_ROUNDS = 41;
export const OVERLOAD = { minutes: 5, connections: 16, callers: 64, queries: 200 };

interface Served {
  pid: number;
  embedded: Collection;
  /** Each has a connection of its own. */
  clients: (count: number) => Promise<Collection[]>;
}

/** The server and the embedded database each have one thread, and a copy of one index. */
async function withServer<T>(bench: Bench, work: (served: Served) => Promise<T>): Promise<T> {
  await bench.buildNearlist();
  const database = await open(
    await bench.withRunner(nearlist, 1, async (runner) => runner.indexFolder({})),
    { threads: 1 },
  );
  return withScratchFolder(async (folder) => {
    await database.backup(folder);
    return withLocalServer(folder, ['--threads', '1'], async (address, pid) => {
      const connections = [database];
      const client = async (): Promise<Collection> => {
        const connection = await connect(address);
        connections.push(connection);
        return connection.collection(COLLECTION);
      };
      const clients = (length: number) => Promise.all(Array.from({ length }, client));
      try {
        return await work({ pid, embedded: await database.collection(COLLECTION), clients });
      } finally {
        await Promise.all(connections.map((connection) => connection.close()));
      }
    });
  });
}

export async function latenciesOf(
  clients: Collection[],
  workload: Workload,
  seconds: number,
): Promise<number[]> {
  const [latencies, end] = [[] as number[], performance.now() + 1000 * seconds];
  let asked = 0;
  const ask = async (client: Collection): Promise<void> => {
    while (performance.now() < end)
      latencies.push(await secondsOf(() => client.search(workload.query(asked++))));
  };
  await Promise.all(clients.map(ask));
  return latencies;
}

export function measureGrpc(bench: Bench): Promise<GrpcResult> {
  const { workload } = bench;
  return withServer(bench, async ({ embedded, clients }) => {
    const singly = [];
    for (const count of CLIENTS) {
      const some = await clients(count);
      await latenciesOf(some, workload, SINGLE_SECONDS / 2);
      const latencies = await latenciesOf(some, workload, SINGLE_SECONDS);
      singly.push({
        clients: count,
        qps: latencies.length / SINGLE_SECONDS,
        p50: quantile(latencies, 0.5),
        p99: quantile(latencies, 0.99),
      });
    }
    const lanes = [embedded, ...(await clients(1))].map((collection) => ({
      collection,
      seconds: [] as number[],
    }));
    for (let round = 0; round < BATCH_ROUNDS; round++)
      for (const { collection, seconds } of lanes)
        seconds.push(await secondsOf(() => collection.searchBatch(workload.packed)));
    const [here, remote] = lanes.map(({ seconds }) => workload.size / quantile(seconds, 0.5));
    return { singly, batchQps: { embedded: here, remote } };
  });
}

/** Twice as many callers as the server admits ask for batches, and ask again soon after a refusal. */
export function measureOverload(bench: Bench): Promise<OverloadResult> {
  const queries = bench.workload.packed.subarray(0, OVERLOAD.queries * bench.dataset.dimension);
  return withServer(bench, async ({ pid, clients }) => {
    const result = { answered: 0, refused: 0, peaks: [] as number[] };
    let isOver = false;
    const keepAsking = async (client: Collection): Promise<void> => {
      while (!isOver) {
        const error = await client.searchBatch(queries).then(
          () => undefined,
          (error: NearlistError) => error,
        );
        if (error && error.code !== 'RESOURCE_EXHAUSTED') throw error;
        result[error ? 'refused' : 'answered']++;
        if (error) await sleep(1000 * Math.random());
      }
    };
    const watch = async (): Promise<void> => {
      for (let minute = 0; minute < OVERLOAD.minutes; minute++) {
        result.peaks.push(0);
        for (const end = performance.now() + 60_000; performance.now() < end; await sleep(100))
          result.peaks[minute] = Math.max(result.peaks[minute], anonymousBytes(pid));
      }
    };
    const callers = (await clients(OVERLOAD.connections)).flatMap((client) =>
      Array.from({ length: OVERLOAD.callers }, () => keepAsking(client)),
    );
    await Promise.race([watch(), ...callers]).finally(() => (isOver = true));
    await Promise.all(callers);
    return result;
  });
}
