import type { Workload } from '../data/workload.js';
import type { Engine, Peer } from '../engines/engine.js';
import { release } from '../engines/release.js';
import { nearlist } from '../engines/roster.js';
import type { Runner } from '../engines/runner.js';
import { type Contender, sideBySide, type Speed } from '../side-by-side.js';
import type { Goal } from '../tuning/goals.js';
import { tuneRecallOption } from '../tuning/recall-option.js';
import type { Finalists } from '../tuning/trials.js';
import type { Options } from '../workers/protocol.js';
import type { Bench } from './bench.js';

export interface Mode {
  single: boolean;
  threads: number;
}

/** The engines' speeds at one goal, in one mode. An engine that misses the goal has none. */
export interface Comparison extends Goal, Mode {
  speeds: Speed[];
}

export interface ComparisonPlan {
  workload: Workload;
  goals: Goal[];
  modes: Mode[];
  peers: Peer[];
  nearlistIndex?: Options;
  /** The release takes part too, if it is among the chosen engines. */
  withRelease?: boolean;
}

interface Entrant {
  engine: Engine & Partial<Peer>;
  /** One entry for each goal. */
  finalists: Finalists[];
}

export const ONE_THREAD_MODES: Mode[] = [
  { single: false, threads: 1 },
  { single: true, threads: 1 },
];

/** Tunes every engine until its measured recall just reaches each goal, then times them together. */
export async function compare(bench: Bench, plan: ComparisonPlan): Promise<Comparison[]> {
  const { workload, goals, modes } = plan;
  const entrants = await tuneEntrants(bench, plan);
  const comparisons: Comparison[] = [];
  for (const threads of new Set(modes.map((mode) => mode.threads))) {
    const running = entrants.filter(({ engine }) => threads === 1 || !engine.singleThreaded);
    const engines = running.map(({ engine }) => engine);
    await bench.withRunners(engines, threads, async (runners) => {
      for (const { single } of modes.filter((mode) => mode.threads === threads)) {
        for (const [position, goal] of goals.entries()) {
          const contenders = running.flatMap((entrant, i) =>
            contendersOf(entrant, runners[i], position, single),
          );
          const race = { workload, k: goal.k, single, rounds: bench.options.rounds };
          comparisons.push({
            ...goal,
            single,
            threads,
            speeds: await sideBySide(contenders, race),
          });
        }
      }
    });
  }
  return comparisons;
}

async function tuneEntrants(bench: Bench, plan: ComparisonPlan): Promise<Entrant[]> {
  const { workload, goals, nearlistIndex } = plan;
  const entrants: Entrant[] = [];
  for (const peer of plan.peers) {
    const finalists = await bench.finalists(peer, goals, workload);
    if (finalists) entrants.push({ engine: peer, finalists });
  }
  if (plan.withRelease) {
    const finalists = await bench.withPeer(release, bench.options.threads, async (builder) => {
      await builder.ensureBuilt(nearlistIndex ?? {});
      return bench.withRunner(release, 1, (runner) => tuneByRecallOption(runner, plan));
    });
    if (finalists) entrants.push({ engine: release, finalists });
  }
  if (!bench.includes(nearlist)) return entrants;

  await bench.buildNearlist(nearlistIndex);
  const finalists = await bench.withRunner(nearlist, 1, (runner) =>
    tuneByRecallOption(runner, plan),
  );
  return [{ engine: nearlist, finalists }, ...entrants];
}

async function tuneByRecallOption(runner: Runner, plan: ComparisonPlan): Promise<Finalists[]> {
  const finalists: Finalists[] = [];
  for (const goal of plan.goals) {
    const tuned = await tuneRecallOption(runner, plan.workload, goal, plan.nearlistIndex);
    finalists.push({ batch: tuned ? [tuned] : [], single: tuned ? [tuned] : [] });
  }
  return finalists;
}

function contendersOf(
  { engine, finalists }: Entrant,
  runner: Runner,
  goal: number,
  single: boolean,
): Contender[] {
  return finalists[goal][single ? 'single' : 'batch'].map((tuned) => ({
    ...tuned,
    name: engine.name,
    runner,
    brief: engine.forContext,
  }));
}

export function speedOf({ speeds }: Pick<Comparison, 'speeds'>, name: string): Speed | undefined {
  return speeds.find((speed) => speed.name === name);
}

export function speedRatio(
  comparison: Comparison,
  name: string,
  other: string,
): number | undefined {
  const [numerator, denominator] = [speedOf(comparison, name), speedOf(comparison, other)];
  return numerator && denominator && numerator.qps / denominator.qps;
}
