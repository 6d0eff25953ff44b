import type { LearningMethod } from '../adapters/nearlist-types.js';
import { openSampledWorkload, SAMPLE_SIZE } from '../data/sampled-workload.js';
import type { Bench } from './bench.js';
import { type Lesson, teach, UNCALIBRATED } from './lesson.js';
import { ScratchIndexes } from './scratch-indexes.js';
import { measureShortCodes, type ShortCodeResult } from './short-codes.js';
import { compareVariants, type VariantResult } from './variants.js';

const METHODS: LearningMethod[] = ['codebooks', 'router', 'shortlists'];

export interface LearningResults {
  workloads: { name: string; lessons: (Lesson & VariantResult)[] }[];
  shortCodes: ShortCodeResult[];
}

/** The gain or loss of each learned method alone, on queries that it has not seen. */
export async function measureLearning(bench: Bench): Promise<LearningResults> {
  const { dataset } = bench;
  const index = { rows: dataset.rows - SAMPLE_SIZE };
  const sampled = [
    await openSampledWorkload(dataset, 'headwords'),
    await openSampledWorkload(dataset, 'glosses'),
  ];
  const workloads: LearningResults['workloads'] = [];
  await ScratchIndexes.during(bench, async (scratch) => {
    await scratch.build(index);
    for (const workload of sampled) {
      const lessons: Lesson[] = [{ name: UNCALIBRATED, index }];
      for (const method of [undefined, ...METHODS])
        lessons.push(await teach(scratch, index, workload, method));
      const results = await compareVariants(bench, workload.test, lessons);
      workloads.push({
        name: workload.name,
        lessons: lessons.map((lesson, position) => ({ ...lesson, ...results[position] })),
      });
    }
  });
  return { workloads, shortCodes: await measureShortCodes(bench, index, sampled) };
}
