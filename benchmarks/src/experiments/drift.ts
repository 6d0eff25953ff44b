// A collection with default options follows a drifting stream, and `optimize` is never called on it.
import { join } from 'node:path';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { Collection, Database, Hit, Stats } from 'nearlist';
import { importBuild } from '../adapters/import-build.js';
import type { Dataset } from '../data/dataset.js';
import { Stream, type StreamKind } from '../data/stream.js';
import type { Workload } from '../data/workload.js';
import { idsOf, secondsOf, upkeepAtRest } from '../in-process.js';
import { inTurn, WARM_UP_CALLS } from '../in-turn.js';
import { median, quantile, sum } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';

export interface Quality {
  recall: number;
  qps: number;
}

export interface Burst {
  /** Written since the stream began. */
  rows: number;
  /** Over the time spent in the writes. */
  rowsPerSecond: number;
  /** Single searches between the writes, and the same searches in a fresh build. */
  during: Quality & { p99: number };
  freshSingly: Quality;
  /** Batches: straight after the last write, once upkeep has come to rest, and in a fresh build. */
  after: Quality;
  atRest: Quality;
  fresh: Quality;
  restSeconds: number;
}

interface Searches {
  results: Hit[][];
  latencies: number[];
}

export async function start(
  engine: string,
  setup: { folder: string; source: Dataset; kind: StreamKind },
): Promise<Follower> {
  const { open } = await importBuild(engine);
  const stream = await Stream.open(setup.source, setup.kind);
  const database = await open(join(setup.folder, engine), { threads: 1 });
  return new Follower(database, await database.createCollection('stream', stream.options), stream);
}

class Follower {
  constructor(
    private readonly database: Database,
    private readonly collection: Collection,
    private readonly stream: Stream,
  ) {}

  /** Writes the rows of the first checkpoint, and waits for their index. */
  async begin(): Promise<void> {
    const [{ end, workload }] = this.stream.checkpoints;
    await this.stream.write(this.collection, 0, end);
    await this.rest(workload);
    await searchSingly(this.collection, workload, 0, WARM_UP_CALLS);
    await this.collection.searchBatch(workload.packed);
  }

  /** Writes without a pause from the checkpoint before up to this one. */
  async burst(checkpoint: number, rounds: number): Promise<Burst> {
    const { database, collection, stream } = this;
    const { first, end, workload } = stream.checkpoints[checkpoint];
    const between = await stream.burstBefore(checkpoint);
    const { rowsPerSecond, during } = await this.writeAndSearch(checkpoint, between);
    const after = await inBatch(collection, workload);
    const restSeconds = await secondsOf(() => this.rest(workload));

    const rebuilt = await database.createCollection('fresh', stream.options);
    await stream.write(rebuilt, first, end);
    await rebuilt.optimize();
    const sides = [
      () => inBatch(collection, workload),
      () => inBatch(rebuilt, workload),
      () => singly(rebuilt, between.workload),
    ];
    await inTurn(sides, 1, (side) => side());
    const measured = await inTurn(sides, rounds, (side) => side());
    const [atRest, fresh, freshSingly] = measured.map(medianQuality);
    await database.dropCollection('fresh');
    return { rows: end, rowsPerSecond, during, freshSingly, after, atRest, fresh, restSeconds };
  }

  /** Gives how many times each task of upkeep was done. */
  async finish(): Promise<Stats['upkeep']['completed']> {
    const { completed } = (await this.collection.stats()).upkeep;
    await this.database.close();
    return completed;
  }

  private async writeAndSearch(
    checkpoint: number,
    { ends, workload }: Awaited<ReturnType<Stream['burstBefore']>>,
  ): Promise<Pick<Burst, 'rowsPerSecond' | 'during'>> {
    const { collection, stream } = this;
    const searchesAWrite = workload.size / ends.length;
    const starts = [stream.checkpoints[checkpoint - 1].end, ...ends];
    const searches: Searches[] = [];
    let writeSeconds = 0;
    for (const [write, end] of ends.entries()) {
      writeSeconds += await secondsOf(() => stream.write(collection, starts[write], end));
      const firstQuery = write * searchesAWrite;
      searches.push(await searchSingly(collection, workload, firstQuery, searchesAWrite));
    }
    const results = searches.flatMap((each) => each.results);
    const latencies = searches.flatMap((each) => each.latencies);
    return {
      rowsPerSecond: (ends.at(-1)! - starts[0]) / writeSeconds,
      during: { ...quality(workload, results, sum(latencies)), p99: quantile(latencies, 0.99) },
    };
  }

  private rest(workload: Workload): Promise<void> {
    return upkeepAtRest(this.collection, async () => {
      await this.collection.search(workload.query(0));
      await sleep(20);
    });
  }
}

async function searchSingly(
  collection: Collection,
  workload: Workload,
  first: number,
  count: number,
): Promise<Searches> {
  const searches: Searches = { results: [], latencies: [] };
  for (let query = first; query < first + count; query++) {
    const began = performance.now();
    searches.results.push(await collection.search(workload.query(query)));
    searches.latencies.push((performance.now() - began) / 1e3);
    // A search may finish without a turn of the event loop, which upkeep needs.
    await setImmediate();
  }
  return searches;
}

async function singly(collection: Collection, workload: Workload): Promise<Quality> {
  const { results, latencies } = await searchSingly(collection, workload, 0, workload.size);
  return quality(workload, results, sum(latencies));
}

async function inBatch(collection: Collection, workload: Workload): Promise<Quality> {
  const began = performance.now();
  const results = await collection.searchBatch(workload.packed);
  return quality(workload, results, (performance.now() - began) / 1e3);
}

function quality(workload: Workload, results: Hit[][], seconds: number): Quality {
  const { recall } = workload.score(idsOf(results, MAIN_GOAL.k), MAIN_GOAL.k);
  return { recall, qps: results.length / seconds };
}

function medianQuality(rounds: Quality[]): Quality {
  return { recall: rounds[0].recall, qps: median(rounds.map(({ qps }) => qps)) };
}
