import type { Workload } from '../data/workload.js';
import type { Runner } from '../engines/runner.js';
import type { Options } from '../workers/protocol.js';
import type { Goal } from './goals.js';
import { leastEffort } from './least-effort.js';
import type { Tuned } from './tuner.js';

/** The option as a whole number that grows with the work: this scale over the share of misses. */
const SCALE = 100;
const toEffort = (recall: number) => Math.floor(SCALE / (1 - recall));
const toRecall = (effort: number) => Number((1 - SCALE / effort).toFixed(5));

/** Finds the value of nearlist's `recall` option at which measured recall just reaches the goal. */
export async function tuneRecallOption(
  runner: Runner,
  workload: Workload,
  goal: Goal,
  index: Options = {},
): Promise<Tuned | undefined> {
  const { recallCeiling } = await runner.worker.call('statistics', {
    folder: runner.indexFolder(index),
  });
  const at = (effort: number) => ({ index, search: { recall: toRecall(effort) } });
  const found = await leastEffort(
    (effort) => runner.evaluate(at(effort), { workload, k: goal.k }),
    {
      target: goal.recall,
      start: toEffort(goal.recall),
      least: toEffort(0.2),
      most: toEffort(Math.min(0.9995, recallCeiling - 1e-5)),
      tolerance: 0.02,
    },
  );
  return found && { setting: at(found.effort), recall: found.recall, cost: found.cost };
}
