import type { start, WarmMode } from '../experiments/warm-search.js';
import { withScratchFolder } from '../in-process.js';
import { inTurn } from '../in-turn.js';
import { bytesReadFromDisk } from '../process-status.js';
import type { BenchOptions } from '../sections/bench.js';
import { median } from '../statistics.js';
import { type ExperimentProcess, withExperiments } from '../workers/experiment-process.js';
import type { PagedDatabase } from './databases.js';
import { linkedCopy } from './linked-copy.js';
import { MEMORY_BUDGET, type PagedSet } from './sets.js';

export const WARM_MODES: WarmMode[] = ['singly', 'batch', 'filtered'];

export interface WarmSide {
  qps: Record<WarmMode, number>;
  recall: number;
  filteredRecall: number;
  /** Of anonymous memory. Searching includes the opening. */
  peakBytes: { searching: number; filtering: number };
  loopDelay: number;
  /** During the timed rounds. It is about 0 if the files were really in the cache. */
  bytesRead: number;
  heldBytes: number;
  mappedBytes: number;
}

export interface WarmSearches {
  budget: WarmSide;
  noBudget: WarmSide;
}

type Side = ExperimentProcess<typeof start>;

/** One database is searched under the budget and without one, by two processes in turn. */
export function measureWarm(
  { engine, folder }: PagedDatabase,
  { dataset }: PagedSet,
  { threads, rounds }: BenchOptions,
): Promise<WarmSearches> {
  return withScratchFolder(async (copy) => {
    await linkedCopy(folder, copy);
    const plans = [
      { folder, dataset, options: { threads, memoryBudget: MEMORY_BUDGET } },
      { folder: copy, dataset, options: { threads } },
    ].map((setup) => ({ module: 'warm-search', engine, setup, cores: threads }));
    const [budget, noBudget] = await withExperiments<typeof start, WarmSide[]>(plans, (sides) =>
      race(sides, rounds),
    );
    return { budget, noBudget };
  });
}

async function race(sides: Side[], rounds: number): Promise<WarmSide[]> {
  // Both are watched from the start, because both begin to open at once.
  const searching = await Promise.all(sides.map((side) => side.peakMemory(side.call('warmUp'))));
  const filtering = await inTurn(sides, 1, (side) => side.peakMemory(side.call('warmUpFilters')));
  const readBefore = sides.map(({ worker }) => bytesReadFromDisk(worker.pid));
  const qps = sides.map(() => ({ singly: 0, batch: 0, filtered: 0 }));
  for (const mode of WARM_MODES) {
    const rates = await inTurn(sides, rounds, (side) => side.call('round', mode));
    rates.forEach((each, at) => (qps[at][mode] = median(each)));
  }
  const results = [];
  for (const [at, side] of sides.entries()) {
    results.push({
      qps: qps[at],
      recall: searching[at].result,
      filteredRecall: filtering[at][0].result,
      peakBytes: { searching: searching[at].peak, filtering: filtering[at][0].peak },
      bytesRead: bytesReadFromDisk(side.worker.pid) - readBefore[at],
      loopDelay: await side.call('loopDelay', WARM_MODES),
      ...(await side.call('finish')),
    });
  }
  return results;
}
