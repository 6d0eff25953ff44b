import { nearlist } from '../engines/roster.js';
import type { Runner } from '../engines/runner.js';
import { type Contender, sideBySide } from '../side-by-side.js';
import { type Goal, GOALS, TARGET_GOALS } from '../tuning/goals.js';
import { type Tuned, Tuner } from '../tuning/tuner.js';
import type { Bench } from './bench.js';
import { type Comparison, ONE_THREAD_MODES } from './comparison.js';

export interface PlannerResult extends Goal {
  /** The recall measured when `recall` is set to the goal. */
  delivered: number;
  /** Speeds named `planned` and `by hand`, both at the delivered recall. */
  comparisons: Comparison[];
}

/** What the `recall` option delivers, and what it costs beside the best hand-set options. */
export async function measurePlanner(bench: Bench): Promise<PlannerResult[]> {
  await bench.buildNearlist();
  return bench.withRunner(nearlist, 1, async (runner) => {
    const results = [];
    for (const goal of GOALS) {
      const setting = { index: {}, search: { recall: goal.recall } };
      const { recall, cost } = await runner.evaluate(setting, {
        workload: bench.workload,
        k: goal.k,
      });
      const comparisons = TARGET_GOALS.includes(goal)
        ? await compareWithHandSet(bench, runner, goal.k, { setting, recall, cost })
        : [];
      results.push({ ...goal, delivered: recall, comparisons });
    }
    return results;
  });
}

async function compareWithHandSet(
  bench: Bench,
  runner: Runner,
  k: number,
  planned: Tuned,
): Promise<Comparison[]> {
  const { workload } = bench;
  const goal = { k, recall: planned.recall };
  const request = runner.request(planned.setting, { workload, k, count: 100 });
  const { lists } = await runner.worker.call('statistics', request);
  const { probes, candidates } = await runner.worker.call('inspect', request);

  const tuner = new Tuner(runner, workload, goal, workload.size, lists);
  const start = { index: {}, search: { probes, candidates: Math.max(candidates, 2 * k) } };
  const rough = await tuner.cheapest(start);
  const byHand = rough ? await tuner.polish(rough.setting) : [];
  const contenders: Contender[] = [
    { ...planned, name: 'planned', runner },
    ...byHand.map((tuned) => ({ ...tuned, name: 'by hand', runner })),
  ];

  const comparisons = [];
  for (const mode of ONE_THREAD_MODES) {
    const race = { workload, k, single: mode.single, rounds: bench.options.rounds };
    comparisons.push({ ...goal, ...mode, speeds: await sideBySide(contenders, race) });
  }
  return comparisons;
}
