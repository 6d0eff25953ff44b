import { rm } from 'node:fs/promises';
import { syntheticDataset } from '../data/catalogue.js';
import { Workload } from '../data/workload.js';
import { nearlist } from '../engines/roster.js';
import type { Build } from '../engines/runner.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { Bench } from './bench.js';
import { compare, type Comparison, ONE_THREAD_MODES } from './comparison.js';
import { type Footprint, measureFootprint } from './footprint.js';

export interface GrowthStep extends Footprint {
  rows: number;
  build: Build;
  comparisons: Comparison[];
}

/** nearlist on ever more synthetic rows, derived from the bench's data set. */
export async function measureGrowth(seed: Bench): Promise<GrowthStep[]> {
  const steps = [];
  for (const rows of seed.options.growthRows) {
    const workload = await Workload.open(await syntheticDataset(seed.dataset, rows));
    const bench = new Bench(workload, seed.options);
    const build = await bench.buildNearlist();
    const comparisons = await compare(bench, {
      workload,
      goals: [MAIN_GOAL],
      modes: ONE_THREAD_MODES,
      peers: [],
    });
    const { folder, ...footprint } = await measureFootprint(
      bench,
      nearlist,
      { index: {}, search: {} },
      async (runner) => ({
        folder: runner.indexFolder({}),
      }),
    );
    await rm(folder, { recursive: true });
    Object.assign(seed.statuses, bench.statuses);
    steps.push({ rows, build, comparisons, ...footprint });
  }
  return steps;
}
