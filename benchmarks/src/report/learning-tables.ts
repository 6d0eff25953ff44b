import { SAMPLE_SIZE } from '../data/sampled-workload.js';
import type { Result } from '../results.js';
import { CALIBRATED, type Lesson } from '../sections/lesson.js';
import { SHORT_CODES } from '../sections/short-codes.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import * as format from './format.js';
import type { Table } from './table.js';
import { VARIANT_HEADER, VARIANT_NOTE, variantCells } from './variant-columns.js';

/** The gain on its own held-out queries at which nearlist adopts a method by default. */
const LEAST_GAIN = 0.004;

const VERDICT_HEADER = ['Before', 'After', 'Would adopt'];

export function learningTable({ dataset, data }: Result<'learning'>): Table {
  return {
    title: `Learning from queries on ${dataset.name}`,
    note:
      `Each method is learned alone from ${format.count(SAMPLE_SIZE)} sample queries with \`adopt: 'always'\`, and tested on other queries. ` +
      `Headwords are unlike the rows, and glosses are like them. The baseline is ${CALIBRATED}: a ratio below 1 is a loss. ${VARIANT_NOTE} ` +
      `Before and after are nearlist's own recall at equal cost, on a held-out part of the sample. By default it adopts a gain of ${LEAST_GAIN}.`,
    header: ['Queries', 'Method', ...VARIANT_HEADER, ...VERDICT_HEADER],
    rows: data.workloads.flatMap(({ name, lessons }) => {
      const baseline = lessons.find((lesson) => lesson.name === CALIBRATED);
      return lessons.map((lesson) => [
        name,
        lesson.name,
        ...variantCells(lesson, baseline),
        ...verdictCells(lesson),
      ]);
    }),
  };
}

export function shortCodeTable({ dataset, data: { shortCodes } }: Result<'learning'>): Table {
  const { k } = MAIN_GOAL;
  const bytes = (SHORT_CODES.codebooks * SHORT_CODES.bits) / 8;
  return {
    title: `Learned codebooks without a rerank on ${dataset.name}`,
    note:
      `Codes of ${bytes} bytes, with every list probed. A headword's positive is its own gloss, and counts as found among the first ${k} hits. ` +
      'With positives, before and after are the share of positives found.',
    header: [
      'Queries',
      'Learned',
      `Recall@${k}`,
      'Gain',
      'Positives found',
      'Gain',
      ...VERDICT_HEADER,
    ],
    rows: shortCodes.map((result) => {
      const baseline = shortCodes.find(({ workload }) => workload === result.workload)!;
      const gain = (measure: 'recall' | 'positivesFound') => {
        const [before, after] = [baseline[measure], result[measure]];
        if (result === baseline || before === undefined || after === undefined)
          return format.ABSENT;
        return format.gain(after - before);
      };
      return [
        result.workload,
        result.name,
        format.recall(result.recall),
        gain('recall'),
        format.recall(result.positivesFound),
        gain('positivesFound'),
        ...verdictCells(result),
      ];
    }),
  };
}

function verdictCells({ learned }: Lesson): string[] {
  const { recallBefore: before, recallAfter: after } = learned ?? {};
  if (before === undefined || after === undefined)
    return [format.ABSENT, format.ABSENT, learned ? `not tried: ${learned.reason}` : format.ABSENT];
  return [format.recall(before), format.recall(after), after - before >= LEAST_GAIN ? 'yes' : 'no'];
}
