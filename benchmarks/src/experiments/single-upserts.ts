// Times upserts of one row into indexed collections of several sizes, in turn.
import { join } from 'node:path';
import type { OpenOptions } from 'nearlist';
import { importBuild } from '../adapters/import-build.js';
import { COLLECTION } from '../adapters/nearlist-build.js';
import type { Dataset } from '../data/dataset.js';
import { batchesOf } from '../data/row-batches.js';
import { secondsOf } from '../in-process.js';
import { median, quantile } from '../statistics.js';

type Durability = NonNullable<OpenOptions['durability']>;

export interface UpsertCost {
  rows: number;
  p50: number;
  p99: number;
}

interface UpsertSetup {
  folder: string;
  dataset: Dataset;
  threads: number;
  sizes: number[];
}

const UPSERTS = 3000;

export async function start(
  engine: string,
  { folder, dataset, threads, sizes }: UpsertSetup,
): Promise<{ measure: (durability: Durability) => Promise<UpsertCost[]> }> {
  const { open } = await importBuild(engine);
  const { dimension, metric } = dataset;
  for (const rows of sizes) {
    const database = await open(join(folder, String(rows)), { threads });
    const collection = await database.createCollection(COLLECTION, { dimension, metric });
    await collection.load(batchesOf(dataset, 0, rows));
    await collection.optimize();
    await database.close();
  }
  let nextId = Math.max(...sizes);
  return {
    async measure(durability) {
      const lanes = [];
      for (const rows of sizes) {
        const database = await open(join(folder, String(rows)), { threads, durability });
        const collection = await database.collection(COLLECTION);
        lanes.push({ rows, database, collection, times: [] as number[] });
      }
      for await (const batch of batchesOf(dataset, nextId, nextId + UPSERTS, 1)) {
        for (const { collection, times } of lanes) {
          times.push(await secondsOf(() => collection.upsert(batch)));
        }
      }
      nextId += UPSERTS;
      await Promise.all(lanes.map(({ database }) => database.close()));
      return lanes.map(({ rows, times }) => ({
        rows,
        p50: median(times),
        p99: quantile(times, 0.99),
      }));
    },
  };
}
