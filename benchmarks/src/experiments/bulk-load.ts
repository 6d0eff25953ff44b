// Searches arrive at a steady rate while `load` multiplies the rows of an indexed collection.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Collection } from 'nearlist';
import { importBuild } from '../adapters/import-build.js';
import { COLLECTION } from '../adapters/nearlist-build.js';
import type { Dataset } from '../data/dataset.js';
import { batchesOf } from '../data/row-batches.js';
import { Workload } from '../data/workload.js';
import { secondsOf } from '../in-process.js';
import { WARM_UP_CALLS } from '../in-turn.js';
import { median, quantile } from '../statistics.js';

export interface BulkLoadSetup {
  folder: string;
  dataset: Dataset;
  threads: number;
  indexedRows: number;
  loadedRows: number;
  searchesPerSecond: number;
}

export interface BulkLoad {
  rowsPerSecond: number;
  p50: number;
  p99: number;
  longest: number;
}

export async function start(
  engine: string,
  { folder, dataset, threads, indexedRows, loadedRows, searchesPerSecond }: BulkLoadSetup,
): Promise<{ measure: () => Promise<BulkLoad> }> {
  const { open } = await importBuild(engine);
  const workload = await Workload.open(dataset);
  return {
    async measure() {
      const database = await open(folder, { threads });
      const { dimension, metric } = dataset;
      const collection = await database.createCollection(COLLECTION, { dimension, metric });
      await collection.load(batchesOf(dataset, 0, indexedRows));
      await collection.optimize();
      for (let query = 0; query < WARM_UP_CALLS; query++) {
        await collection.search(workload.query(query));
      }
      const rows = batchesOf(dataset, indexedRows, indexedRows + loadedRows);
      const loading = secondsOf(() => collection.load(rows));
      const latencies = await searchUntil(loading, collection, workload, searchesPerSecond);
      await database.close();
      return {
        rowsPerSecond: loadedRows / (await loading),
        p50: median(latencies),
        p99: quantile(latencies, 0.99),
        longest: quantile(latencies, 1),
      };
    },
  };
}

/** A latency runs from when its search was due, so a stall counts for every search it delays. */
async function searchUntil(
  finished: Promise<unknown>,
  collection: Collection,
  workload: Workload,
  searchesPerSecond: number,
): Promise<number[]> {
  let endTime = Infinity;
  const end = () => (endTime = performance.now());
  finished.then(end, end);
  const latencies: Promise<number>[] = [];
  for (let due = performance.now(); due < endTime; due += 1e3 / searchesPerSecond) {
    if (due > performance.now()) await sleep(due - performance.now());
    const arrival = Math.min(due, performance.now());
    const search = collection.search(workload.query(latencies.length));
    latencies.push(search.then(() => (performance.now() - arrival) / 1e3));
  }
  return Promise.all(latencies);
}
