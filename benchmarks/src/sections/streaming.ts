// A collection with default options follows a drifting stream, and `optimize` is never called on it.
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { Collection, Database, Stats } from 'nearlist';
import { type Checkpoint, Stream, type StreamKind } from '../data/stream.js';
import type { Workload } from '../data/workload.js';
import { listCounts } from '../engines/engine.js';
import { faissIvf } from '../engines/faiss-ivf.js';
import {
  idsOf,
  secondsOf,
  upkeepAtRest,
  withScratchDatabase,
  withScratchFolder,
} from '../in-process.js';
import { readJson } from '../json-file.js';
import { runPython } from '../python-environment.js';
import { quantile } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import type { Bench } from './bench.js';

export const STREAMS: Record<string, StreamKind> = {
  'fashion-l2': 'growing',
  'sift-l2': 'sliding',
};
const WRITE_ROWS = 500;
const SEARCHES_A_WRITE = 20;

export interface Quality {
  recall: number;
  qps: number;
}

export interface StreamStep {
  rows: number;
  /** Straight after the last write, and once background upkeep has come to rest. */
  atOnce: Quality;
  atRest: Quality;
  restSeconds: number;
  fresh: Quality;
  faiss?: Quality;
}

export interface StreamResult {
  windowRows?: number;
  steps: StreamStep[];
  completed: Stats['upkeep']['completed'];
  /** The 99th percentile of single searches, in seconds. */
  p99: { duringUpkeep: number; otherwise: number };
}

/** Times the collections in turn, round after round. */
async function qualities(
  collections: Collection[],
  workload: Workload,
  rounds: number,
): Promise<Quality[]> {
  const found = collections.map(() => ({ recall: 0, speeds: [] as number[] }));
  for (let round = 0; round < rounds; round++) {
    for (const [at, collection] of collections.entries()) {
      const start = performance.now();
      const results = await collection.searchBatch(workload.packed);
      found[at].speeds.push((1e3 * workload.size) / (performance.now() - start));
      if (round === 0)
        found[at].recall = workload.score(idsOf(results, MAIN_GOAL.k), MAIN_GOAL.k).recall;
    }
  }
  return found.map(({ recall, speeds }) => ({ recall, qps: quantile(speeds, 0.5) }));
}

class Follower {
  readonly latencies = { duringUpkeep: [] as number[], otherwise: [] as number[] };
  private phase = this.latencies.otherwise;
  private written = 0;
  private searches = 0;

  constructor(
    private readonly database: Database,
    private readonly collection: Collection,
    private readonly stream: Stream,
  ) {
    collection.on('upkeep', ({ phase }) => {
      this.phase = this.latencies[phase === 'start' ? 'duringUpkeep' : 'otherwise'];
    });
  }

  private async search(workload: Workload): Promise<void> {
    for (let count = 0; count < SEARCHES_A_WRITE; count++) {
      const [query, { phase }] = [workload.query(this.searches++), this];
      const seconds = await secondsOf(() => this.collection.search(query));
      // Until the first checkpoint there is no index.
      if (this.written > this.stream.checkpoints[0].end) phase.push(seconds);
      await setImmediate();
    }
  }

  async reach({ first, end, workload }: Checkpoint, rounds: number): Promise<StreamStep> {
    const { database, collection, stream } = this;
    while (this.written < end) {
      await stream.write(
        collection,
        this.written,
        (this.written = Math.min(end, this.written + WRITE_ROWS)),
      );
      await this.search(workload);
    }
    const [atOnce] = await qualities([collection], workload, 1);
    const restSeconds = await secondsOf(() =>
      upkeepAtRest(collection, () => this.search(workload)),
    );

    const rebuilt = await database.createCollection('fresh', stream.options);
    await stream.write(rebuilt, first, end);
    await rebuilt.optimize();
    const [atRest, fresh] = await qualities([collection, rebuilt], workload, rounds);
    await database.dropCollection('fresh');
    return { rows: end, atOnce, atRest, restSeconds, fresh };
  }
}

/** Faiss has the codes that were best on the whole data set, and lists to suit its first rows. */
async function followWithFaiss(bench: Bench, stream: Stream): Promise<Quality[] | undefined> {
  const best = (await bench.finalists(faissIvf, [MAIN_GOAL]))?.[0].batch.at(0);
  if (!best) return undefined;
  const index = { ...best.setting.index, lists: listCounts(stream.checkpoints[0].end).usual };
  return withScratchFolder(async (folder) => {
    const output = join(folder, 'faiss.json');
    const parameters = [stream.dataset.folder, JSON.stringify(index), String(MAIN_GOAL.recall)];
    await runPython('stream_faiss.py', [...parameters, output], ['faiss']);
    return readJson<Quality[]>(output);
  });
}

export async function measureStreaming(bench: Bench): Promise<StreamResult> {
  const stream = await Stream.open(bench.dataset, STREAMS[bench.dataset.name]);
  const faiss = await followWithFaiss(bench, stream);
  return withScratchDatabase({ threads: 1 }, async (database) => {
    const collection = await database.createCollection('stream', stream.options);
    const follower = new Follower(database, collection, stream);
    const steps = [];
    for (const [at, checkpoint] of stream.checkpoints.entries())
      steps.push({
        ...(await follower.reach(checkpoint, bench.options.rounds)),
        faiss: faiss?.[at],
      });
    const { duringUpkeep, otherwise } = follower.latencies;
    return {
      windowRows: stream.options.window?.rows,
      steps,
      completed: (await collection.stats()).upkeep.completed,
      p99: { duringUpkeep: quantile(duringUpkeep, 0.99), otherwise: quantile(otherwise, 0.99) },
    };
  });
}
