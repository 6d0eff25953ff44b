import { BUILD_PHASES } from '../paging/databases.js';
import type { PagedEngine, PagedRun } from '../sections/paging.js';
import * as format from './format.js';

export const MEMORY_PHASES = [...BUILD_PHASES, 'searching', 'filtering'] as const;

export function describeRows({ rows, dimension, isSynthetic }: PagedRun): string {
  return `${format.count(rows)} × ${dimension}, ${isSynthetic ? 'synthetic' : 'real'}`;
}

/** The most anonymous memory in each of `MEMORY_PHASES`, under the budget. */
export function peaksOf({ build, warm }: PagedEngine): (number | undefined)[] {
  return [
    ...BUILD_PHASES.map((phase) => build.phases[phase]?.peakBytes),
    warm?.budget.peakBytes.searching,
    warm?.budget.peakBytes.filtering,
  ];
}
