import type { Engine, Setting } from '../engines/engine.js';
import { nearlist } from '../engines/roster.js';
import type { Runner } from '../engines/runner.js';
import type { Bench } from './bench.js';

export interface Footprint {
  /** Until the first query is answered. */
  reopenSeconds: number;
  /** Growth in anonymous memory, from before opening to after searching, plus nearlist's mapped index. */
  anonymousBytes: number;
  /** The same after one query, when caches are still empty. */
  openedBytes: number;
}

/** Opens a built index in a fresh process and searches it. `then` may ask more of that process. */
export function measureFootprint<More extends object>(
  bench: Bench,
  engine: Engine & { forContext?: boolean },
  setting: Setting,
  then: (runner: Runner) => Promise<More>,
): Promise<Footprint & More> {
  return bench.withRunner(engine, bench.options.threads, async (runner) => {
    const searches = { workload: bench.workload, k: 10 };
    const before = await runner.worker.anonymousBytes();
    const folder = runner.indexFolder(setting.index);
    const growth = async () =>
      (await runner.worker.anonymousBytes()) - before + (await mappedBytes(runner, folder));
    const opening = await runner.worker.call('open', { folder });
    const firstQuery = await runner.time(setting, { ...searches, single: true, count: 1 });
    const openedBytes = await growth();
    await runner.time(setting, { ...searches, count: engine.forContext ? 50 : undefined });
    const anonymousBytes = await growth();
    return {
      reopenSeconds: opening.seconds + firstQuery.seconds,
      anonymousBytes,
      openedBytes,
      ...(await then(runner)),
    };
  });
}

async function mappedBytes({ engine, worker }: Runner, folder: string): Promise<number> {
  return engine.name === nearlist.name ? (await worker.call('mapped', { folder })).bytes : 0;
}
