import { PEERS } from '../engines/roster.js';
import type { Bench } from './bench.js';
import { compare, type Comparison, ONE_THREAD_MODES } from './comparison.js';

export function measureSpeed(bench: Bench): Promise<Comparison[]> {
  const { threads, goals } = bench.options;
  const modes = threads > 1 ? [...ONE_THREAD_MODES, { single: false, threads }] : ONE_THREAD_MODES;
  return compare(bench, {
    workload: bench.workload,
    goals,
    modes,
    peers: PEERS,
    withRelease: true,
  });
}
