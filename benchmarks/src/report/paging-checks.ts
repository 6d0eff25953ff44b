import { release } from '../engines/release.js';
import { MEMORY_BUDGET } from '../paging/sets.js';
import type { Result } from '../results.js';
import type { PagedRun } from '../sections/paging.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { atLeast, atMost, BEYOND_BUDGET, type Check, RECALL_SLACK } from './check.js';
import * as format from './format.js';
import { MEMORY_PHASES, peaksOf } from './paging-figures.js';

export function pagingChecks({ data }: Result<'paging'>): Check[] {
  return data.filter(({ isSynthetic }) => isSynthetic).flatMap(checksOf);
}

function checksOf({ engines }: PagedRun): Check[] {
  const [ours] = engines;
  const { budget, noBudget } = ours.warm!;
  const earlier = engines.find(({ engine }) => engine === release.name);
  const leastRecall = Math.min(budget.recall, budget.filteredRecall, ours.cold.recall);
  const overRelease = earlier && ours.cold.qps / earlier.cold.qps;
  const peaks = peaksOf(ours);
  const mostMemory = MEMORY_BUDGET + BEYOND_BUDGET;
  return [
    ...(['singly', 'batch'] as const).map((mode) => {
      const share = budget.qps[mode] / noBudget.qps[mode];
      return atLeast(`Warm QPS under a budget ÷ without, ${mode}`, share, 0.5, format.ratio);
    }),
    atLeast(
      'Least recall under a budget',
      leastRecall,
      MAIN_GOAL.recall - RECALL_SLACK,
      format.recall,
    ),
    atLeast('Cold QPS ÷ the release', overRelease, 5, format.ratio),
    ...MEMORY_PHASES.map((phase, at) =>
      atMost(`Peak memory under a budget, ${phase}`, peaks[at], mostMemory, format.megabytes),
    ),
    atMost('Event-loop delay p99, warm', budget.loopDelay, 0.02, format.milliseconds),
    atMost('Event-loop delay p99, cold', ours.cold.loopDelay, 0.02, format.milliseconds),
  ];
}
