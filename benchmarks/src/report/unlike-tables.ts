import { UNLIKE_KINDS } from '../data/unlike-workload.js';
import type { Result } from '../results.js';
import { LIVE_QUERIES } from '../sections/unlike.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { atLeast, type Check, RECALL_SLACK } from './check.js';
import * as format from './format.js';
import type { Table } from './table.js';

const LEAST_FIFTH_PERCENTILE = 0.7;

export function unlikeChecks({ data }: Result<'unlike'>): Check[] {
  return data.flatMap(({ kind, recall, after }) => {
    const subject = `${UNLIKE_KINDS[kind]}, recall: ${recall}`;
    const checks = [atLeast(`${subject}, mean`, after.mean, recall - RECALL_SLACK, format.recall)];
    if (recall !== MAIN_GOAL.recall) return checks;
    const measure = `${subject}, 5th percentile`;
    return [
      ...checks,
      atLeast(measure, after.fifthPercentile, LEAST_FIFTH_PERCENTILE, format.tenths),
    ];
  });
}

export function unlikeTable(results: Result<'unlike'>[]): Table {
  return {
    title: 'Queries unlike the rows',
    note:
      `Mean recall@10 on 500 queries, with no \`sampleQueries\`, before and after ${LIVE_QUERIES} others of their kind have been searched for and checked. ` +
      '"Observed" is what `stats()` then says, and "Wait" runs from the first of those searches until it does. ' +
      "The last column is the rows that the data set's ordinary queries scan afterwards, over those before.",
    header: [
      'Data set',
      'Queries',
      'Asked for',
      'Before',
      'After',
      '5th percentile',
      'Observed',
      'Wait',
      'CPU of the check',
      'Work of others',
    ],
    rows: results.flatMap(({ dataset, data }) =>
      data.map((result) => [
        dataset.name,
        UNLIKE_KINDS[result.kind],
        format.exponent(result.recall),
        format.recall(result.before.mean),
        format.recall(result.after.mean),
        format.tenths(result.after.fifthPercentile),
        format.recall(result.observed),
        format.seconds(result.seconds),
        format.seconds(result.checkSeconds),
        format.ratio(result.ordinaryWork),
      ]),
    ),
  };
}
