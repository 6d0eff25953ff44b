import type { Result } from '../results.js';
import type { OnlineRun } from '../sections/online.js';
import { PAGED_GOAL } from '../sections/paging.js';
import { atLeast, atMost, type Check, LEVEL } from './check.js';
import * as format from './format.js';
import { churnPeaks, onlineMeans } from './live-tables.js';

export function onlineChecks({ data }: Result<'online'>): Check[] {
  const of = (wanted: OnlineRun['name']) => onlineMeans(data.find(({ name }) => name === wanted)!);
  const [frozen, online, retrained] = [of('frozen'), of('online'), of('retrained')];
  return [
    atLeast('Recall of online − frozen PQ', online.recall - frozen.recall, 0, format.gain),
    atLeast(
      'Time to retrain ÷ to update online',
      retrained.updateSeconds / online.updateSeconds,
      10,
      format.ratio,
    ),
  ];
}

export function churnChecks(result: Result<'churn'>): Check[] {
  const peaks = churnPeaks(result);
  const growth = (bytes: keyof (typeof peaks)[0]) =>
    Math.max(peaks[2][bytes], peaks[3][bytes]) / Math.max(peaks[0][bytes], peaks[1][bytes]);
  return [
    atMost(
      'Peak memory under churn, second half ÷ first',
      growth('memoryBytes'),
      LEVEL,
      format.ratio,
    ),
    atMost('Peak disk under churn, second half ÷ first', growth('diskBytes'), LEVEL, format.ratio),
    ...result.data.upserts.map(({ durability, sizes: [small, large] }) =>
      atMost(
        `One upsert at 1,000,000 rows ÷ at 100,000, ${durability}`,
        large.p50 / small.p50,
        LEVEL,
        format.ratio,
      ),
    ),
  ];
}

export function pagingChecks({ data }: Result<'paging'>): Check[] {
  const peaks = data.flatMap(({ build, search }) => [build.peakBytes, search.peakBytes]);
  const recalls = data.map(({ search }) => search.result.recall);
  return [
    atMost('Peak memory under a budget', Math.max(...peaks), 1e9, format.megabytes),
    atLeast('Least recall under a budget', Math.min(...recalls), PAGED_GOAL.recall, format.recall),
  ];
}
