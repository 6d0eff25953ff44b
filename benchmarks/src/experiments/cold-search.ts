// Answers one query at a time, between which the suite evicts the database's files.
import { importBuild } from '../adapters/import-build.js';
import { COLLECTION } from '../adapters/nearlist-build.js';
import type { Dataset } from '../data/dataset.js';
import { Workload } from '../data/workload.js';
import { nearlist } from '../engines/roster.js';
import { COLD_QUERIES, MEMORY_BUDGET } from '../paging/sets.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { loopDelayDuring } from '../workers/loop-delay.js';
import { untilIdle } from '../workers/until-idle.js';

interface ColdSetup {
  folder: string;
  dataset: Dataset;
  threads: number;
  /** Only for the peer. */
  listSize?: number;
}

export interface ColdAnswer {
  seconds: number;
  recall: number;
  loopDelay: number;
}

interface Index {
  search(query: Float32Array): Promise<number[]>;
  close(): Promise<void>;
}

export async function start(engine: string, setup: ColdSetup): Promise<ColdSearcher> {
  const index = await (setup.listSize ? openPeer(setup) : openBuild(engine, setup));
  return new ColdSearcher(index, await Workload.open(setup.dataset));
}

async function openBuild(engine: string, { folder, threads }: ColdSetup): Promise<Index> {
  const { open } = await importBuild(engine);
  // A check of recall reads every row, which would count as the reads of one query.
  const unchecked = engine === nearlist.name ? { checkRecall: false } : {};
  const database = await open(folder, { threads, memoryBudget: MEMORY_BUDGET, ...unchecked });
  const collection = await database.collection(COLLECTION);
  return {
    search: async (query) =>
      (await collection.search(query, MAIN_GOAL)).map(({ id }) => Number(id)),
    close: () => database.close(),
  };
}

async function openPeer({ folder, threads, listSize }: ColdSetup): Promise<Index> {
  const { openDiskAnn } = await import('../paging/diskann.js');
  const index = openDiskAnn(folder, threads);
  return {
    search: async (query) => index.search(query, listSize!),
    close: async () => index.close(),
  };
}

class ColdSearcher {
  constructor(
    private readonly index: Index,
    private readonly workload: Workload,
  ) {}

  /** Fills the engine's own caches, with queries that are not asked again. */
  async warmUp(): Promise<void> {
    for (let query = 0; query < COLD_QUERIES[0]; query++) {
      await this.index.search(this.workload.query(query));
    }
    await untilIdle();
  }

  async answer(query: number): Promise<ColdAnswer> {
    let ids: number[] = [];
    let seconds = 0;
    const loopDelay = await loopDelayDuring(async () => {
      const began = performance.now();
      ids = await this.index.search(this.workload.query(query));
      seconds = (performance.now() - began) / 1e3;
    });
    return { seconds, recall: this.workload.recallOf(query, ids, MAIN_GOAL.k), loopDelay };
  }

  close(): Promise<void> {
    return this.index.close();
  }
}
