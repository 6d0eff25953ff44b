import { join } from 'node:path';
import type { OpenOptions } from 'nearlist';
import type { Engine } from '../engines/engine.js';
import { nearlist } from '../engines/roster.js';
import type { Holdings, LifeCycle, start, WriteRates } from '../experiments/tenants.js';
import { withScratchFolder } from '../in-process.js';
import { inTurn, longRounds } from '../in-turn.js';
import { medians, sum } from '../statistics.js';
import { type ExperimentProcess, withExperiment } from '../workers/experiment-process.js';
import type { Bench } from './bench.js';

export const TENANT_BUDGET = 128e6;

/** The release's times grow as the square of the count, and beyond this they take minutes. */
const MOST_FOR_THE_RELEASE = 4000;
/** A life cycle that takes longer than this is timed once only. */
const SLOW_SECONDS = 10;

export interface TenantRun {
  engine: string;
  count: number;
  seconds: LifeCycle & { backup: number };
  writes: WriteRates;
  noBudget: Holdings;
  budget: Holdings;
}

/** Runs `work` on an engine's database, in a new process. */
type Visit = <T>(
  engine: Engine,
  work: (tenants: ExperimentProcess<typeof start>) => Promise<T>,
  options?: OpenOptions,
) => Promise<T>;

/** Each engine's database grows from one count of collections to the next, and is measured at each. */
export async function measureTenants(bench: Bench): Promise<TenantRun[]> {
  const { dataset, options } = bench;
  const { threads } = options;
  const builds = await bench.nearlistBuilds();
  return withScratchFolder(async (scratch) => {
    const visit: Visit = (engine, work, more) => {
      const setup = { folder: join(scratch, engine.name), dataset, options: { threads, ...more } };
      return withExperiment({ module: 'tenants', engine, setup, cores: threads }, work);
    };
    const runs = [];
    let made = 0;
    for (const count of options.tenantCounts.toSorted((a, b) => a - b)) {
      console.error(`  ${count} collections`);
      const engines = count <= MOST_FOR_THE_RELEASE ? builds : [nearlist];
      for (const engine of engines) await visit(engine, (side) => side.call('grow', made, count));
      made = count;
      const lifeCycles = await timeLifeCycles(engines, longRounds(options), visit);
      for (const [at, engine] of engines.entries()) {
        const { backup, ...inUse } = await measureInUse(engine, options.rounds, visit);
        runs.push({ engine: engine.name, count, seconds: { ...lifeCycles[at], backup }, ...inUse });
      }
    }
    return runs;
  });
}

async function timeLifeCycles(
  engines: Engine[],
  rounds: number,
  visit: Visit,
): Promise<LifeCycle[]> {
  const slow = new Set<Engine>();
  const timed = await inTurn(engines, rounds, async (engine) => {
    if (slow.has(engine)) return [];
    const seconds = await visit(engine, (side) => side.call('timeLifeCycle'));
    if (sum([seconds.open, seconds.load, seconds.close]) > SLOW_SECONDS) slow.add(engine);
    return [seconds];
  });
  return timed.map((each) => medians(each.flat()));
}

async function measureInUse(
  engine: Engine,
  rounds: number,
  visit: Visit,
): Promise<Pick<TenantRun, 'writes' | 'noBudget' | 'budget'> & { backup: number }> {
  const budget = await visit(engine, (side) => side.call('use').finally(() => side.call('close')), {
    memoryBudget: TENANT_BUDGET,
  });
  return visit(engine, async (side) => {
    const noBudget = await side.call('use');
    const backup = await side.call('timeBackup');
    const writes = await side.call('timeWrites', rounds);
    await side.call('close');
    return { budget, noBudget, backup, writes };
  });
}
