import type { Workload } from '../data/workload.js';
import { nearlist } from '../engines/roster.js';
import { type Contender, sideBySide } from '../side-by-side.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { tuneRecallOption } from '../tuning/recall-option.js';
import type { Inspection, Options } from '../workers/protocol.js';
import type { Bench } from './bench.js';
import { speedOf } from './comparison.js';

/** One of several nearlist indexes of the same rows. */
export interface Variant {
  name: string;
  index: Options;
}

export interface VariantResult {
  name: string;
  /** The measured recall when `recall` is set to the main goal. */
  delivered: number;
  /** These two are at the setting that just reaches the main goal, if any does. */
  work?: Pick<Inspection, 'probes' | 'scannedRows' | 'candidates'>;
  qps?: number;
}

/** Tunes indexes that are already built to the main goal, and times their batches together. */
export function compareVariants(
  bench: Bench,
  workload: Workload,
  variants: Variant[],
): Promise<VariantResult[]> {
  const { k, recall } = MAIN_GOAL;
  const searches = { workload, k };
  return bench.withRunner(nearlist, 1, async (runner) => {
    const results: VariantResult[] = [];
    const contenders: Contender[] = [];
    for (const { name, index } of variants) {
      const asked = await runner.evaluate({ index, search: { recall } }, searches);
      const result: VariantResult = { name, delivered: asked.recall };
      results.push(result);
      const tuned = await tuneRecallOption(runner, workload, MAIN_GOAL, index);
      if (!tuned) continue;
      const request = runner.request(tuned.setting, searches);
      const { probes, scannedRows, candidates } = await runner.worker.call('inspect', request);
      result.work = { probes, scannedRows, candidates };
      contenders.push({ ...tuned, name, runner });
    }
    const race = { ...searches, single: false, rounds: bench.options.rounds };
    const speeds = await sideBySide(contenders, race);
    return results.map((result) => ({ ...result, qps: speedOf({ speeds }, result.name)?.qps }));
  });
}
