import { join } from 'node:path';
import type { Stats } from 'nearlist';
import { Stream, type StreamKind } from '../data/stream.js';
import { type Engine, listCounts } from '../engines/engine.js';
import { faissIvf } from '../engines/faiss-ivf.js';
import type { BulkLoad, start as startBulkLoad } from '../experiments/bulk-load.js';
import type { Burst, Quality, start as startDrift } from '../experiments/drift.js';
import { withScratchFolder } from '../in-process.js';
import { inTurn, longRounds } from '../in-turn.js';
import { readJson } from '../json-file.js';
import { runPython } from '../python-environment.js';
import { medians } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { withExperiment, withExperiments } from '../workers/experiment-process.js';
import type { Bench } from './bench.js';

export const STREAMS: Record<string, StreamKind[]> = {
  'fashion-l2': ['growing'],
  'sift-l2': ['doubling', 'sliding'],
};

export const BULK_LOAD = { indexedRows: 100_000, loadedRows: 500_000, searchesPerSecond: 200 };

export interface Follower {
  engine: string;
  bursts: Burst[];
  completed: Stats['upkeep']['completed'];
}

export interface StreamRun {
  kind: StreamKind;
  followers: Follower[];
  /** In batches, after each burst. */
  faiss?: Quality[];
}

export interface StreamingResult {
  streams: StreamRun[];
  /** Empty if the data set has too few rows. */
  bulkLoads: (BulkLoad & { engine: string })[];
}

/** Searches under drifting writes, and during a bulk load. */
export async function measureStreaming(bench: Bench): Promise<StreamingResult> {
  const engines = await bench.nearlistBuilds();
  const streams = [];
  for (const kind of STREAMS[bench.dataset.name]) {
    console.error(`  ${kind}`);
    const stream = await Stream.open(bench.dataset, kind);
    const faiss = await followWithFaiss(bench, stream);
    const followers = await follow(bench, engines, kind, stream.checkpoints.length - 1);
    streams.push({ kind, followers, faiss: faiss?.slice(1) });
  }
  const hasEnoughRows = bench.dataset.rows >= BULK_LOAD.indexedRows + BULK_LOAD.loadedRows;
  return { streams, bulkLoads: hasEnoughRows ? await measureBulkLoads(bench, engines) : [] };
}

/** The engines take each burst in turn. One is at rest while the other is measured. */
function follow(
  { dataset: source, options }: Bench,
  engines: Engine[],
  kind: StreamKind,
  burstCount: number,
): Promise<Follower[]> {
  return withScratchFolder((folder) => {
    const plan = { module: 'drift', setup: { folder, source, kind }, cores: options.threads };
    const plans = engines.map((engine) => ({ ...plan, engine }));
    return withExperiments<typeof startDrift, Follower[]>(plans, async (sides) => {
      for (const side of sides) await side.call('begin');
      const bursts = await inTurn(sides, burstCount, (side, burst) =>
        side.call('burst', burst + 1, options.rounds),
      );
      const followers = sides.map(async (side, at) => ({
        engine: side.engine.name,
        bursts: bursts[at],
        completed: await side.call('finish'),
      }));
      return Promise.all(followers);
    });
  });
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

async function measureBulkLoads(
  { dataset, options }: Bench,
  engines: Engine[],
): Promise<StreamingResult['bulkLoads']> {
  console.error('  bulk load');
  const { threads } = options;
  const rounds = await inTurn(engines, longRounds(options), (engine) =>
    withScratchFolder((folder) => {
      const setup = { folder, dataset, threads, ...BULK_LOAD };
      const plan = { module: 'bulk-load', engine, setup, cores: threads };
      return withExperiment<typeof startBulkLoad, BulkLoad>(plan, (side) => side.call('measure'));
    }),
  );
  return engines.map(({ name }, at) => ({ engine: name, ...medians(rounds[at]) }));
}
