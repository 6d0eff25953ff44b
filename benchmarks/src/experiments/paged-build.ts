// Builds a collection under the memory budget, one phase at a time.
import { join } from 'node:path';
import type { Collection, Database } from 'nearlist';
import { readMatrix } from '../../../dist/examples/matrix-file.js';
import { importBuild } from '../adapters/import-build.js';
import { COLLECTION } from '../adapters/nearlist-build.js';
import { batchesOf } from '../data/row-batches.js';
import { Workload } from '../data/workload.js';
import { upkeepAtRest } from '../in-process.js';
import { MEMORY_BUDGET, type PagedSet, TEST_QUERIES } from '../paging/sets.js';
import type { Timing } from '../workers/protocol.js';
import { timed } from '../workers/timed.js';

export type BuildPhase = 'loading' | 'training' | 'merging';

/** The rest of the rows are merged into the trained index. */
const TRAINED_SHARE = 0.9;

export async function start(
  engine: string,
  { folder, set, threads }: { folder: string; set: PagedSet; threads: number },
): Promise<Builder> {
  const { open } = await importBuild(engine);
  const { dimension, metric } = set.dataset;
  const database = await open(folder, { threads, memoryBudget: MEMORY_BUDGET });
  const collection = await database.createCollection(COLLECTION, { dimension, metric });
  return new Builder(database, collection, set);
}

class Builder {
  constructor(
    private readonly database: Database,
    private readonly collection: Collection,
    private readonly set: PagedSet,
  ) {}

  async perform(phase: BuildPhase): Promise<Timing> {
    const { rows } = this.set.dataset;
    const trainedRows = Math.round(TRAINED_SHARE * rows);
    const phases = {
      loading: () => this.load(0, trainedRows),
      training: () => this.train(),
      merging: () => this.merge(trainedRows, rows),
    };
    const [, timing] = await timed(phases[phase]);
    return timing;
  }

  private async load(first: number, end: number): Promise<void> {
    const { dataset } = this.set;
    const buckets = join(dataset.folder, 'base-buckets.ibin');
    async function* batches() {
      for await (const { ids, vectors } of batchesOf(dataset, first, end)) {
        const { buffer } = await readMatrix(buckets, ids[0], ids.length);
        const metadata = Array.from(new Int32Array(buffer), (bucket) => ({ bucket }));
        yield { ids, vectors, metadata };
      }
    }
    await this.collection.load(batches());
  }

  private async train(): Promise<void> {
    const { dataset, isCalibrated } = this.set;
    const { packed } = await Workload.open(dataset);
    const sampleQueries = packed.subarray(TEST_QUERIES * dataset.dimension);
    await this.collection.optimize(isCalibrated ? { sampleQueries } : {});
  }

  private async merge(first: number, end: number): Promise<void> {
    await this.load(first, end);
    await this.collection.optimize({ retrain: false });
    await upkeepAtRest(this.collection);
    await this.database.close();
  }
}
