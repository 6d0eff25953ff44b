import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { startWorker } from '../engines/runner.js';
import type { Bench } from '../sections/bench.js';
import { quantile } from '../statistics.js';
import type { RequestEngine } from './engines.js';
import { ask } from './protocol.js';
import { copyOf, type Side } from './side.js';

/** Each side's median time from `open` to the first hit. One untimed opening fills the kernel's cache. */
export async function timeOpenings(bench: Bench, sides: Side[]): Promise<number[]> {
  for (const side of sides) await openOnce(bench, side);
  return medians(bench, sides, (side) => openOnce(bench, side));
}

/** The same for each engine on a database that `writer` built, each time on a new copy. */
export function timeFirstOpenings(
  bench: Bench,
  engines: RequestEngine[],
  writer: Side,
  scratch: string,
): Promise<number[]> {
  return medians(bench, engines, async (engine) => {
    const copy = await copyOf(writer, join(scratch, 'first-opening'));
    const seconds = await openOnce(bench, { ...copy, engine });
    await rm(copy.folder, { recursive: true });
    return seconds;
  });
}

async function medians<T>(
  bench: Bench,
  subjects: T[],
  time: (subject: T) => Promise<number>,
): Promise<number[]> {
  const seconds = subjects.map((): number[] => []);
  for (let round = 0; round < bench.options.rounds; round++) {
    for (const [position, subject] of subjects.entries())
      seconds[position].push(await time(subject));
  }
  return seconds.map((rounds) => quantile(rounds, 0.5));
}

/** The process has imported its engine and done nothing else. A `Runner` would have tried it out. */
async function openOnce(bench: Bench, { engine, folder, settings }: Side): Promise<number> {
  const worker = await startWorker(engine, bench.dataset, bench.options.threads);
  try {
    return (await ask({ worker }, 'open', { folder, settings })).seconds;
  } finally {
    await worker.stop();
  }
}
