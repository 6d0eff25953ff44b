// For the experiments that call nearlist themselves, not through a worker.
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Collection, type Database, type Hit, open, type OpenOptions } from 'nearlist';
import { cachePath } from './paths.js';

export async function withScratchFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  await mkdir(cachePath(), { recursive: true });
  const folder = await mkdtemp(join(cachePath(), 'scratch-'));
  return work(folder).finally(() => rm(folder, { recursive: true }));
}

export function withScratchDatabase<T>(
  options: OpenOptions,
  work: (database: Database, folder: string) => Promise<T>,
): Promise<T> {
  return withScratchFolder(async (folder) => {
    const database = await open(folder, options);
    return work(database, folder).finally(() => database.close());
  });
}

export async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1e3;
}

/** k ids for each query, padded with -1. */
export function idsOf(results: Hit[][], k: number): Int32Array {
  const ids = new Int32Array(results.length * k).fill(-1);
  results.forEach((hits, query) =>
    ids.set(
      hits.map(({ id }) => Number(id)),
      query * k,
    ),
  );
  return ids;
}

/** Waits until background upkeep has nothing left to do, calling `meanwhile` again and again. */
export async function upkeepAtRest(
  collection: Collection,
  meanwhile: () => Promise<unknown> = () => sleep(20),
): Promise<void> {
  for (; ; await meanwhile()) {
    const { running, due, error } = (await collection.stats()).upkeep;
    if (error) throw new Error(error);
    if (!running && !due) return;
  }
}
