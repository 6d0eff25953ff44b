import { filteredWorkload } from '../data/filtered-workload.js';
import type { Accuracy } from '../data/workload.js';
import type { Peer } from '../engines/engine.js';
import { faissIvf } from '../engines/faiss-ivf.js';
import { lancedb, nearlist } from '../engines/roster.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import type { RowFilter } from '../workers/protocol.js';
import type { Bench } from './bench.js';
import { compare, type Comparison, ONE_THREAD_MODES } from './comparison.js';

export interface FilterResult {
  filter: string;
  /** What nearlist returns when `recall` is set to the goal. */
  delivered?: Accuracy;
  comparisons: Comparison[];
}

/** Buckets are random numbers below 1,000. A label is a class, and its own queries are left out. */
export const FILTERS: Record<string, Record<string, RowFilter>> = {
  'sift-l2': {
    'random 50%': { field: 'bucket', below: 500 },
    'random 10%': { field: 'bucket', below: 100 },
    'random 1%': { field: 'bucket', below: 10 },
    'random 0.1%': { field: 'bucket', below: 1 },
  },
  'fashion-l2': {
    'another class: dresses': { field: 'label', equals: 3 },
    'another class: ankle boots': { field: 'label', equals: 9 },
  },
};

export async function measureFilters(bench: Bench): Promise<FilterResult[]> {
  const faiss = await faissNearItsBest(bench);
  const results = [];
  for (const [name, filter] of Object.entries(FILTERS[bench.dataset.name])) {
    const workload = await filteredWorkload(bench.dataset, filter);
    const index = { field: filter.field };
    const comparisons = await compare(bench, {
      workload,
      goals: [MAIN_GOAL],
      modes: ONE_THREAD_MODES,
      peers: [faiss, lancedbWithColumn(filter.field)],
      nearlistIndex: index,
    });
    const setting = { index, search: { recall: MAIN_GOAL.recall } };
    const delivered = bench.includes(nearlist)
      ? await bench.withRunner(nearlist, 1, (runner) =>
          runner.evaluate(setting, { workload, k: MAIN_GOAL.k }),
        )
      : undefined;
    results.push({ filter: name, delivered, comparisons });
  }
  return results;
}

/** Starts from the best unfiltered index, and varies only what a filter is likely to change. */
async function faissNearItsBest(bench: Bench): Promise<Peer> {
  const { start, axes } = faissIvf.sweep(bench.dataset);
  const best = (await bench.finalists(faissIvf, [MAIN_GOAL]))?.[0].batch.at(0);
  const sweep = {
    start: { ...start, index: best?.setting.index ?? start.index },
    axes: axes.filter(({ name }) => ['residual', 'lists', 'implem'].includes(name)),
  };
  return { ...faissIvf, sweep: () => sweep };
}

function lancedbWithColumn(field: string): Peer {
  return {
    ...lancedb,
    sweep(dataset) {
      const { start, axes } = lancedb.sweep(dataset);
      return { start: { ...start, index: { ...start.index, field } }, axes };
    },
  };
}
