import { syntheticDataset } from '../data/catalogue.js';
import { withScratchFolder } from '../in-process.js';
import type { Built, Searched } from '../workers/programs.js';
import { runProgram, type Watched } from '../workers/run-program.js';
import type { Bench } from './bench.js';

export interface PagedRun {
  rows: number;
  dimension: number;
  memoryBudget: number;
  build: Watched<Built>;
  search: Watched<Searched>;
}

export const PAGED_GOAL = { k: 10, recall: 0.9 };
/** The queries are real, and harder than the synthetic rows. So `sampled` of them are calibrated on. */
const SCENARIOS = [
  { rows: 10_000_000, memoryBudget: 512e6, sampled: 500 },
  { rows: 10_000_000, memoryBudget: 128e6, sampled: 500 },
  { rows: 20_000_000, columns: 8, memoryBudget: 512e6, sampled: 0 },
];

/** Builds and searches synthetic collections under a memory budget, each step in a fresh process. */
export async function measurePaging({
  dataset: seed,
  options: { threads },
}: Bench): Promise<PagedRun[]> {
  const results = [];
  for (const { rows, columns, memoryBudget, sampled } of SCENARIOS) {
    const dataset = await syntheticDataset(seed, rows, columns);
    const measured = await withScratchFolder(async (folder) => {
      const place = { folder, dataset, sampled, options: { threads, memoryBudget } };
      const build = await runProgram('build', place);
      return { build, search: await runProgram('search', { ...place, ...PAGED_GOAL }) };
    });
    results.push({ rows, dimension: dataset.dimension, memoryBudget, ...measured });
  }
  return results;
}
