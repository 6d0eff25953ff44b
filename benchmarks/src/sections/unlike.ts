import { setTimeout as sleep } from 'node:timers/promises';
import { type Collection, open } from 'nearlist';
import { COLLECTION } from '../adapters/nearlist.js';
import { batchesOf } from '../data/row-batches.js';
import { type UnlikeKind, type UnlikeWorkload, unlikeWorkload } from '../data/unlike-workload.js';
import type { Workload } from '../data/workload.js';
import { withScratchFolder } from '../in-process.js';
import { mean, quantile } from '../statistics.js';
import { type Goal, TARGET_GOALS } from '../tuning/goals.js';
import type { Bench } from './bench.js';

export const UNLIKE_QUERIES: Record<string, UnlikeKind[]> = {
  'glove-cosine': ['noise'],
  'fashion-l2': ['inverted'],
  'sift-l2': ['region', 'real'],
  'minilm-cosine': ['headwords', 'noise'],
  'mpnet-cosine': ['headwords'],
};

/** The first so many queries are sent as an application would send them, and the rest are the test. */
export const LIVE_QUERIES = 500;
export const MOST_SECONDS = 15;
const EXPLAINED_QUERIES = 200;

interface Delivered {
  mean: number;
  fifthPercentile: number;
}

export interface UnlikeResult extends Goal {
  kind: UnlikeKind;
  before: Delivered;
  after: Delivered;
  /** What `stats()` says. */
  observed?: number;
  /** From the first live query until it says so, and the process's CPU time while it waits for that. */
  seconds: number;
  checkSeconds: number;
  /** The rows that the data set's own queries scan, over those that they scanned before. */
  ordinaryWork?: number;
}

async function delivered(
  collection: Collection,
  workload: Workload,
  goal: Goal,
): Promise<Delivered> {
  const tested = workload.packed.subarray(LIVE_QUERIES * workload.dataset.dimension);
  const recalls = (await collection.searchBatch(tested, goal)).map((hits, at) => {
    const ids = hits.map(({ id }) => Number(id));
    return workload.recallOf(LIVE_QUERIES + at, ids, goal.k);
  });
  return { mean: mean(recalls), fifthPercentile: quantile(recalls, 0.05) };
}

async function scannedRows(
  collection: Collection,
  workload: Workload,
  goal: Goal,
): Promise<number> {
  const rows = [];
  for (let query = 0; query < EXPLAINED_QUERIES; query++)
    rows.push((await collection.explain(workload.query(query), goal)).actual.rows);
  return mean(rows);
}

/** Sends the live queries, and waits until they have been checked or the time is up. */
async function serve(
  collection: Collection,
  workload: Workload,
  goal: Goal,
): Promise<Pick<UnlikeResult, 'observed' | 'seconds' | 'checkSeconds'>> {
  const observe = async () => (await collection.stats()).index?.observed;
  // After opening, the statistics are those of the last time.
  const stale = JSON.stringify(await observe());
  const start = performance.now();
  const elapsed = () => (performance.now() - start) / 1e3;
  for (let query = 0; query < LIVE_QUERIES; query++)
    await collection.search(workload.query(query), goal);
  const before = process.cpuUsage();
  while (elapsed() < MOST_SECONDS && JSON.stringify(await observe()) === stale) await sleep(100);
  const { user, system } = process.cpuUsage(before);
  const observed = (await observe())?.recall;
  return { observed, seconds: elapsed(), checkSeconds: (user + system) / 1e6 };
}

async function tryGoal(
  collection: Collection,
  workload: Workload,
  ordinary: Workload | undefined,
  goal: Goal,
): Promise<Omit<UnlikeResult, 'kind'>> {
  // While upkeep is paused, no query is sampled.
  await collection.pauseUpkeep();
  await collection.optimize({ retrain: false });
  const before = await delivered(collection, workload, goal);
  const work = ordinary && (await scannedRows(collection, ordinary, goal));
  await collection.resumeUpkeep();
  const served = await serve(collection, workload, goal);
  await collection.pauseUpkeep();
  return {
    ...goal,
    ...served,
    before,
    after: await delivered(collection, workload, goal),
    ordinaryWork: ordinary && (await scannedRows(collection, ordinary, goal)) / work!,
  };
}

async function build(folder: string, { workload, leftOut }: UnlikeWorkload): Promise<void> {
  const { dimension, metric, rows } = workload.dataset;
  const database = await open(folder);
  const collection = await database.createCollection(COLLECTION, { dimension, metric });
  await collection.load(batchesOf(workload.dataset, 0, rows));
  await collection.delete(leftOut);
  await collection.optimize();
  await database.close();
}

/** What `recall` delivers, with no `sampleQueries`, for queries that are unlike the rows. */
export async function measureUnlike(bench: Bench): Promise<UnlikeResult[]> {
  const results: UnlikeResult[] = [];
  for (const kind of UNLIKE_QUERIES[bench.dataset.name]) {
    const unlike = await unlikeWorkload(bench.dataset, kind);
    const ordinary = kind === 'real' ? undefined : bench.workload;
    await withScratchFolder(async (folder) => {
      await build(folder, unlike);
      for (const goal of TARGET_GOALS) {
        const database = await open(folder);
        const collection = await database.collection(COLLECTION);
        const tried = tryGoal(collection, unlike.workload, ordinary, goal);
        results.push({ kind, ...(await tried.finally(() => database.close())) });
      }
    });
  }
  return results;
}
