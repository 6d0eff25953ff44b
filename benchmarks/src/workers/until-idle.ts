import { setTimeout as sleep } from 'node:timers/promises';
import { timed } from './timed.js';

const SAMPLE_MS = 300;
const IDLE_SHARE = 0.03;

/** Waits for this process's background threads, such as LevelDB's, which no call reports on. */
export async function untilIdle(): Promise<void> {
  for (;;) {
    const [, { seconds, cpuSeconds }] = await timed(() => sleep(SAMPLE_MS));
    if (cpuSeconds < IDLE_SHARE * seconds) return;
  }
}
