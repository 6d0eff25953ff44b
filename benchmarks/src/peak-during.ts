import { setTimeout as sleep } from 'node:timers/promises';

const SAMPLE_MS = 10;

export interface Peak<Result> {
  result: Result;
  peak: number;
}

/** The result of `work`, and the most that `read` gave while it ran. */
export async function peakDuring<Result>(
  read: () => number | Promise<number>,
  work: Promise<Result>,
  sampleMs = SAMPLE_MS,
): Promise<Peak<Result>> {
  let isRunning = true;
  const stop = () => (isRunning = false);
  const ended = work.then(stop, stop);
  let peak = 0;
  while (isRunning) {
    try {
      peak = Math.max(peak, await read());
    } catch {
      // The process or the file has just gone. If that is a fault, `work` reports it.
    }
    await Promise.race([sleep(sampleMs), ended]);
  }
  return { result: await work, peak };
}
