// Experiments whose memory is measured, each in a process of its own.
import { join } from 'node:path';
import { type Collection, open, type OpenOptions } from 'nearlist';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { COLLECTION } from '../adapters/nearlist.js';
import type { Dataset } from '../data/dataset.js';
import { Workload } from '../data/workload.js';
import { folderBytes } from '../folder-bytes.js';
import { idsOf, secondsOf } from '../in-process.js';
import { anonymousBytes } from '../process-status.js';
import { quantile } from '../statistics.js';

export interface Place {
  folder: string;
  dataset: Dataset;
  options: OpenOptions;
}

export interface Built {
  seconds: number;
  codeBytes: number;
}

export interface Searched {
  /** Until the first answer. */
  openSeconds: number;
  batchQps: number;
  singleQps: number;
  recall: number;
}

export interface Space {
  memoryBytes: number;
  diskBytes: number;
}

export interface UpsertCost {
  rows: number;
  p50: number;
  p99: number;
}

const BATCH_ROWS = 5000;
const CHURN_BATCH_ROWS = 1000;
const SINGLE_QUERIES = 100;
const SINGLE_UPSERTS = 3000;

/** Reads the data set a batch at a time, from its start again if it runs out. */
async function* batchesOf(dataset: Dataset, first: number, end: number, size = BATCH_ROWS) {
  for (let row = first; row < end;) {
    const path = join(dataset.folder, 'base.fbin');
    const { rows, buffer } = await readMatrix(path, row % dataset.rows, Math.min(size, end - row));
    yield {
      ids: Int32Array.from({ length: rows }, () => row++),
      vectors: new Float32Array(buffer),
    };
  }
}

async function withCollection<T>(
  { folder, dataset: { dimension, metric }, options }: Place,
  work: (collection: Collection) => Promise<T>,
  window?: { rows: number },
): Promise<T> {
  const database = await open(folder, options);
  const settings = { dimension, metric, window, ifNotExists: true };
  return work(await database.createCollection(COLLECTION, settings)).finally(() =>
    database.close(),
  );
}

export const PROGRAMS = {
  /** The last `sampled` queries are calibrated on, and the searches leave them out. */
  build: (place: Place & { sampled: number }): Promise<Built> =>
    withCollection(place, async (collection) => {
      const { dataset, sampled } = place;
      const { packed } = await Workload.open(dataset);
      const sampleQueries = sampled > 0 ? packed.subarray(-sampled * dataset.dimension) : undefined;
      const seconds = await secondsOf(async () => {
        await collection.load(batchesOf(dataset, 0, dataset.rows));
        await collection.optimize({ sampleQueries });
      });
      return { seconds, codeBytes: (await collection.stats()).index!.codeBytes };
    }),

  async search(place: Place & { k: number; recall: number; sampled: number }): Promise<Searched> {
    const [workload, { k, recall }] = [await Workload.open(place.dataset), place];
    const count = workload.size - place.sampled;
    const start = performance.now();
    return withCollection(place, async (collection) => {
      await collection.search(workload.query(0), { k, recall });
      const openSeconds = (performance.now() - start) / 1e3;
      const latencies = [];
      for (let query = 1; query <= SINGLE_QUERIES; query++)
        latencies.push(
          await secondsOf(() => collection.search(workload.query(query), { k, recall })),
        );
      const queries = workload.packed.subarray(0, count * place.dataset.dimension);
      const batchStart = performance.now();
      const results = await collection.searchBatch(queries, { k, recall });
      return {
        openSeconds,
        batchQps: (1e3 * count) / (performance.now() - batchStart),
        singleQps: latencies.length / latencies.reduce((sum, seconds) => sum + seconds),
        recall: workload.score(idsOf(results, k), k).recall,
      };
    });
  },

  /** Writes through a window without a pause, and gives the peaks within each turnover. */
  churn: (place: Place & { windowRows: number; turnovers: number }): Promise<Space[]> => {
    const { folder, dataset, windowRows: rows, turnovers } = place;
    const follow = async (collection: Collection) => {
      const peaks = [];
      for (let turnover = 0; turnover < turnovers; turnover++) {
        const peak = { memoryBytes: 0, diskBytes: 0 };
        for await (const batch of batchesOf(
          dataset,
          turnover * rows,
          (turnover + 1) * rows,
          CHURN_BATCH_ROWS,
        )) {
          await collection.upsert(batch);
          await collection.search(batch.vectors.subarray(0, dataset.dimension));
          peak.memoryBytes = Math.max(peak.memoryBytes, anonymousBytes());
          peak.diskBytes = Math.max(peak.diskBytes, await folderBytes(folder));
        }
        peaks.push(peak);
      }
      return peaks;
    };
    return withCollection(place, follow, { rows });
  },

  /** Times upserts of one row into indexed collections of several sizes, in turn. */
  async upsertCost({
    folder,
    dataset,
    options,
    sizes,
  }: Place & { sizes: number[] }): Promise<UpsertCost[]> {
    const databases = await Promise.all(
      sizes.map((rows) => open(join(folder, String(rows)), options)),
    );
    const lanes = [];
    for (const [at, rows] of sizes.entries()) {
      const { dimension, metric } = dataset;
      const collection = await databases[at].createCollection(COLLECTION, { dimension, metric });
      await collection.load(batchesOf(dataset, 0, rows));
      await collection.optimize();
      lanes.push({ rows, collection, seconds: [] as number[] });
    }
    const first = Math.max(...sizes);
    for await (const batch of batchesOf(dataset, first, first + SINGLE_UPSERTS, 1))
      for (const { collection, seconds } of lanes)
        seconds.push(await secondsOf(() => collection.upsert(batch)));
    await Promise.all(databases.map((database) => database.close()));
    return lanes.map(({ rows, seconds }) => ({
      rows,
      p50: quantile(seconds, 0.5),
      p99: quantile(seconds, 0.99),
    }));
  },
};
