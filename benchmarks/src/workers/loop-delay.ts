import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';

const RESOLUTION_MS = 2;

/** The 99th percentile of event-loop delay while `work` runs, in seconds. */
export async function loopDelayDuring(work: () => Promise<unknown>): Promise<number> {
  const histogram = monitorEventLoopDelay({ resolution: RESOLUTION_MS });
  histogram.enable();
  // A stall is recorded only if a tick comes before it and another after it.
  await sleep(2 * RESOLUTION_MS);
  await work();
  await sleep(2 * RESOLUTION_MS);
  histogram.disable();
  return Math.max(0, histogram.percentile(99) / 1e9 - RESOLUTION_MS / 1e3);
}
