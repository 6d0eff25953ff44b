import type { SampledWorkload } from '../data/sampled-workload.js';
import { nearlist } from '../engines/roster.js';
import { mean } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import type { Options } from '../workers/protocol.js';
import type { Bench } from './bench.js';
import { type Lesson, teach } from './lesson.js';
import { ScratchIndexes } from './scratch-indexes.js';

export const SHORT_CODES = { codebooks: 32, bits: 4, rerank: 'none' };

export interface ShortCodeResult extends Lesson {
  workload: string;
  recall: number;
  /** The share of the headwords whose own gloss is among their hits. */
  positivesFound?: number;
}

/** Learned codebooks where the codes alone decide the hits: no rerank, and every list probed. */
export function measureShortCodes(
  bench: Bench,
  rows: Options,
  workloads: SampledWorkload[],
): Promise<ShortCodeResult[]> {
  const index = { ...rows, ...SHORT_CODES };
  return ScratchIndexes.during(bench, async (scratch) => {
    await scratch.build(index);
    const results = [];
    for (const workload of workloads) {
      const { positives } = workload;
      const lessons = [
        { name: 'nothing', index },
        await teach(scratch, index, workload, 'codebooks'),
      ];
      if (positives)
        lessons.push(await teach(scratch, index, workload, 'codebooks', positives.sample));
      for (const lesson of lessons) results.push(await examine(bench, workload, lesson));
    }
    return results;
  });
}

function examine(
  bench: Bench,
  { name, test, positives }: SampledWorkload,
  lesson: Lesson,
): Promise<ShortCodeResult> {
  const { k } = MAIN_GOAL;
  const { index } = lesson;
  return bench.withRunner(nearlist, bench.options.threads, async (runner) => {
    const { lists } = await runner.worker.call('statistics', { folder: runner.indexFolder(index) });
    const ids = await runner.find({ index, search: { probes: lists } }, { workload: test, k });
    const isFound = (row: number, query: number) =>
      Number(ids.subarray(query * k, (query + 1) * k).includes(row));
    return {
      ...lesson,
      workload: name,
      recall: test.score(ids, k).recall,
      positivesFound: positives && mean(Array.from(positives.test, isFound)),
    };
  });
}
