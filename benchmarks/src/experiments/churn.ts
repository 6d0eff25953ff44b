// Replaces every row of a collection again and again, as fast as it accepts writes.
import type { Collection, Database } from 'nearlist';
import { importBuild } from '../adapters/import-build.js';
import { COLLECTION, type NearlistBuild } from '../adapters/nearlist-build.js';
import { mappedIndexBytes } from '../adapters/nearlist-memory.js';
import type { Dataset } from '../data/dataset.js';
import { batchesOf } from '../data/row-batches.js';
import { Workload } from '../data/workload.js';
import { secondsOf, upkeepAtRest } from '../in-process.js';
import { peakDuring } from '../peak-during.js';
import { untilIdle } from '../workers/until-idle.js';

/** Overwrites use the same ids again. A window gets new ids, and a search after each write. */
export type ChurnPattern = 'overwrites' | 'window';

interface ChurnSetup {
  folder: string;
  dataset: Dataset;
  threads: number;
  pattern: ChurnPattern;
  rows: number;
}

const WRITE_ROWS = 1000;
const STATS_SAMPLE_MS = 50;

export async function start(engine: string, setup: ChurnSetup): Promise<Churner> {
  return new Churner(await importBuild(engine), await Workload.open(setup.dataset), setup);
}

class Churner {
  private database!: Database;
  private collection!: Collection;

  constructor(
    private readonly build: NearlistBuild,
    private readonly workload: Workload,
    private readonly setup: ChurnSetup,
  ) {}

  /** Writes each row once, indexes and searches them, and gives the memory that `stats()` counts. */
  async settle(): Promise<number> {
    const { folder, dataset, threads, pattern, rows } = this.setup;
    const { dimension, metric } = dataset;
    const window = pattern === 'window' ? { rows } : undefined;
    this.database = await this.build.open(folder, { threads });
    this.collection = await this.database.createCollection(COLLECTION, {
      dimension,
      metric,
      window,
    });
    await this.write(0);
    await this.collection.optimize();
    await this.collection.searchBatch(this.workload.packed);
    await upkeepAtRest(this.collection);
    await untilIdle();
    return this.countedBytes();
  }

  async turnOver(turnover: number): Promise<{ seconds: number; countedBytes: number }> {
    const writing = secondsOf(() => this.write(turnover));
    const { result, peak } = await peakDuring(() => this.countedBytes(), writing, STATS_SAMPLE_MS);
    return { seconds: result, countedBytes: peak };
  }

  close(): Promise<void> {
    return this.database.close();
  }

  private async write(turnover: number): Promise<void> {
    const { dataset, pattern, rows } = this.setup;
    const batches = batchesOf(dataset, turnover * rows, (turnover + 1) * rows, WRITE_ROWS);
    for await (const { ids, vectors } of batches) {
      if (pattern === 'overwrites') {
        await this.collection.upsert({ ids: ids.map((id) => id % rows), vectors });
      } else {
        await this.collection.upsert({ ids, vectors });
        await this.collection.search(vectors.subarray(0, dataset.dimension));
      }
    }
  }

  private async countedBytes(): Promise<number> {
    const stats = await this.collection.stats();
    return stats.memoryBytes + mappedIndexBytes(stats);
  }
}
