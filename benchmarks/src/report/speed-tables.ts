import { describeSetting } from '../engines/engine.js';
import { faissIvf } from '../engines/faiss-ivf.js';
import { ENGINES, nearlist } from '../engines/roster.js';
import type { Result } from '../results.js';
import { type Comparison, speedOf, speedRatio } from '../sections/comparison.js';
import { describeGoal, MAIN_GOAL, sameGoal } from '../tuning/goals.js';
import * as format from './format.js';
import type { Table } from './table.js';

/** A QPS column for each engine that ran, and nearlist's ratio to Faiss. */
function speedColumns(comparisons: Comparison[]) {
  const names = ENGINES.map(({ name }) => name).filter((name) =>
    comparisons.some((comparison) => speedOf(comparison, name)),
  );
  return {
    header: ['Mode', ...names.map(format.engine), 'nearlist ÷ Faiss IVF-PQ'],
    cells: (comparison: Comparison) => [
      format.mode(comparison),
      ...names.map((name) => format.qps(speedOf(comparison, name)?.qps)),
      format.ratio(speedRatio(comparison, nearlist.name, faissIvf.name)),
    ],
  };
}

function inOrder(comparisons: Comparison[]): Comparison[] {
  return comparisons.toSorted((a, b) => a.k - b.k || a.recall - b.recall || +a.single - +b.single);
}

export function speedTable({ dataset, data }: Result<'speed'>): Table {
  const { header, cells } = speedColumns(data);
  return {
    title: `Queries a second: ${dataset.name}`,
    note: `${format.count(dataset.rows)} × ${dataset.dimension}. Each engine is tuned until its measured recall just reaches the goal.`,
    header: ['Goal', ...header],
    rows: inOrder(data).map((comparison) => [describeGoal(comparison), ...cells(comparison)]),
  };
}

export function settingsTable({ dataset, data }: Result<'speed'>): Table {
  return {
    title: `Settings and latency: ${dataset.name}`,
    header: ['Goal', 'Mode', 'Engine', 'Recall', 'QPS', 'p50', 'p99', 'Setting'],
    rows: inOrder(data).flatMap((comparison) =>
      comparison.speeds.map(({ name, recall, qps, latency, setting }) => [
        describeGoal(comparison),
        format.mode(comparison),
        format.engine(name),
        format.recall(recall),
        format.qps(qps),
        format.milliseconds(latency?.p50),
        format.milliseconds(latency?.p99),
        describeSetting(setting),
      ]),
    ),
  };
}

export function latencyTable(results: Result<'speed'>[]): Table {
  const atMainGoal = results.map(({ data }) =>
    data.find((entry) => entry.single && sameGoal(entry, MAIN_GOAL))!,
  );
  return {
    title: 'Latency',
    note: `p50 and p99 of one query at a time, at ${describeGoal(MAIN_GOAL)}.`,
    header: ['Engine', ...results.map(({ dataset }) => dataset.name)],
    rows: ENGINES.filter(({ name }) => atMainGoal.some((entry) => speedOf(entry, name))).map(
      ({ name, label }) => [
        label,
        ...atMainGoal.map((entry) => {
          const latency = speedOf(entry, name)?.latency;
          return latency
            ? [latency.p50, latency.p99].map(format.milliseconds).join(', ')
            : format.ABSENT;
        }),
      ],
    ),
  };
}

export function plannerTable(results: Result<'planner'>[]): Table {
  return {
    title: 'The recall option',
    note: 'What `recall` delivers on held-out queries, and its QPS over that of the best hand-set options at the same measured recall.',
    header: ['Data set', 'Asked for', 'Delivered', 'Batch', 'One at a time', 'Best by hand'],
    rows: results.flatMap(({ dataset, data }) =>
      data.map((entry) => {
        const [batch, single] = [entry.comparisons.at(0), entry.comparisons.at(1)];
        const byHand = batch && speedOf(batch, 'by hand');
        return [
          dataset.name,
          describeGoal(entry),
          format.recall(entry.delivered),
          ...[batch, single].map((mode) =>
            format.ratio(mode && speedRatio(mode, 'planned', 'by hand')),
          ),
          byHand ? describeSetting(byHand.setting) : format.ABSENT,
        ];
      }),
    ),
  };
}

export function filterTable(results: Result<'filters'>[]): Table {
  const { header, cells } = speedColumns(
    results.flatMap(({ data }) => data.flatMap(({ comparisons }) => comparisons)),
  );
  return {
    title: 'Filtered search',
    note: `Queries a second at a measured ${describeGoal(MAIN_GOAL)}. Faiss is handed a ready bitmap. The last two columns are nearlist's with \`recall: ${MAIN_GOAL.recall}\`.`,
    header: ['Data set', 'Filter', ...header, 'Recall', 'Short results'],
    rows: results.flatMap(({ dataset, data }) =>
      data.flatMap(({ filter, delivered, comparisons }) =>
        comparisons.map((comparison) => [
          dataset.name,
          filter,
          ...cells(comparison),
          format.recall(delivered?.recall),
          format.count(delivered?.shortResults),
        ]),
      ),
    ),
  };
}
