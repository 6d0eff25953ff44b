// Searches a built collection whose files are in the kernel's cache, with or without a budget.
import type { Collection, Database, Hit, OpenOptions, SearchOptions } from 'nearlist';
import { importBuild } from '../adapters/import-build.js';
import { COLLECTION } from '../adapters/nearlist-build.js';
import { mappedIndexBytes } from '../adapters/nearlist-memory.js';
import type { Dataset } from '../data/dataset.js';
import { filteredWorkload } from '../data/filtered-workload.js';
import { Workload } from '../data/workload.js';
import { secondsOf } from '../in-process.js';
import { WARM_UP_CALLS } from '../in-turn.js';
import { BUCKET_FILTER, TEST_QUERIES } from '../paging/sets.js';
import { mean } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { loopDelayDuring } from '../workers/loop-delay.js';
import { untilIdle } from '../workers/until-idle.js';

export type WarmMode = 'singly' | 'batch' | 'filtered';

const ROUND_SECONDS = 0.4;
const WARM_UP_SECONDS = 2;
const CHANGING_FILTERS = { count: 50, seconds: 2 };
const FILTERED: SearchOptions = { ...MAIN_GOAL, filter: { bucket: { $lt: BUCKET_FILTER.below } } };

export async function start(
  engine: string,
  { folder, dataset, options }: { folder: string; dataset: Dataset; options: OpenOptions },
): Promise<WarmSearcher> {
  const { open } = await importBuild(engine);
  const database = await open(folder, options);
  return new WarmSearcher(
    database,
    await database.collection(COLLECTION),
    await Workload.open(dataset),
    await filteredWorkload(dataset, BUCKET_FILTER),
  );
}

class WarmSearcher {
  private searches = 0;

  constructor(
    private readonly database: Database,
    private readonly collection: Collection,
    private readonly workload: Workload,
    private readonly filtered: Workload,
  ) {}

  /** Gives the recall. */
  warmUp(): Promise<number> {
    return this.warmUpWith(this.workload, MAIN_GOAL);
  }

  /** Gives the recall under the fixed filter, after others that pass up to all of the rows. */
  async warmUpFilters(): Promise<number> {
    const { count, seconds } = CHANGING_FILTERS;
    const changing = () => ({ filter: { bucket: { $gte: (this.searches * 617) % 1000 } } });
    await this.searchFor(seconds, changing, count);
    return this.warmUpWith(this.filtered, FILTERED);
  }

  /** Queries a second. */
  async round(mode: WarmMode): Promise<number> {
    if (mode === 'batch') return TEST_QUERIES / (await secondsOf(() => this.batch(MAIN_GOAL)));
    return this.searchFor(ROUND_SECONDS, () => (mode === 'filtered' ? FILTERED : MAIN_GOAL));
  }

  /** The 99th percentile, in the mode where it is worst. */
  async loopDelay(modes: WarmMode[]): Promise<number> {
    const delays = [];
    for (const mode of modes) delays.push(await loopDelayDuring(() => this.round(mode)));
    return Math.max(...delays);
  }

  /** Closes the database, and gives what `stats()` said of its size. */
  async finish(): Promise<{ heldBytes: number; mappedBytes: number }> {
    const stats = await this.collection.stats();
    await this.database.close();
    return { heldBytes: stats.memoryBytes, mappedBytes: mappedIndexBytes(stats) };
  }

  private async warmUpWith(workload: Workload, options: SearchOptions): Promise<number> {
    const results = await this.batch(options);
    await this.searchFor(WARM_UP_SECONDS, () => options, WARM_UP_CALLS);
    await untilIdle();
    const ids = results.map((hits) => hits.map(({ id }) => Number(id)));
    return mean(ids.map((found, query) => workload.recallOf(query, found, MAIN_GOAL.k)));
  }

  private batch(options: SearchOptions): Promise<Hit[][]> {
    const { packed, dataset } = this.workload;
    const queries = packed.subarray(0, TEST_QUERIES * dataset.dimension);
    return this.collection.searchBatch(queries, options);
  }

  /** Searches one query at a time, and gives the rate. */
  private async searchFor(
    seconds: number,
    options: () => SearchOptions,
    mostSearches = Infinity,
  ): Promise<number> {
    const began = performance.now();
    let count = 0;
    for (; count < mostSearches && performance.now() - began < 1e3 * seconds; count++) {
      await this.collection.search(this.workload.query(this.searches++ % TEST_QUERIES), options());
    }
    return (1e3 * count) / (performance.now() - began);
  }
}
