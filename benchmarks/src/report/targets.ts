import { faissIvf } from '../engines/faiss-ivf.js';
import { lancedb, nearlist } from '../engines/roster.js';
import { scann } from '../engines/scann.js';
import { ofSection, type Result } from '../results.js';
import { type Comparison, speedRatio } from '../sections/comparison.js';
import { describeGoal, MAIN_GOAL, sameGoal, TARGET_GOALS } from '../tuning/goals.js';
import * as format from './format.js';
import type { Table } from './table.js';

/** One target, checked against one measurement. Without a measurement it has no verdict. */
interface Check {
  measure: string;
  target: string;
  measured: string;
  passed?: boolean;
}

const RECALL_SLACK = 0.02;
const BYTES_BEYOND_CODE = 24;

function atLeast(
  measure: string,
  value: number | undefined,
  bound: number,
  show: format.Format,
): Check {
  const passed = value === undefined ? undefined : value >= bound;
  return { measure, target: `≥ ${show(bound)}`, measured: show(value), passed };
}

function atMost(
  measure: string,
  value: number | undefined,
  bound: number,
  show: format.Format,
): Check {
  const passed = value === undefined ? undefined : value <= bound;
  return { measure, target: `≤ ${show(bound)}`, measured: show(value), passed };
}

function faster(context: string, comparison: Comparison, peer: string, bound: number): Check {
  const measure = `QPS ÷ ${format.engine(peer)}, ${context}, ${format.mode(comparison)}`;
  return atLeast(measure, speedRatio(comparison, nearlist.name, peer), bound, format.ratio);
}

function speedChecks({ dataset, engines, data }: Result<'speed'>): Check[] {
  const targeted = data.filter((entry) => TARGET_GOALS.some((goal) => sameGoal(goal, entry)));
  return targeted.flatMap((comparison) => {
    const goal = describeGoal(comparison);
    if (nearlist.name in engines && !comparison.speeds.some(({ name }) => name === nearlist.name)) {
      return [
        {
          measure: `Reaches ${goal}, ${format.mode(comparison)}`,
          target: 'yes',
          measured: 'no',
          passed: false,
        },
      ];
    }
    // Inner product is where Faiss routes worst, so more is asked there.
    const overFaiss = dataset.metric === 'dot' ? 4 : comparison.single ? 2 : 1.5;
    const checks = [faster(goal, comparison, faissIvf.name, overFaiss)];
    return comparison.single ? checks : [...checks, faster(goal, comparison, scann.name, 1)];
  });
}

function plannerChecks({ data }: Result<'planner'>): Check[] {
  return data
    .filter(({ comparisons }) => comparisons.length > 0)
    .flatMap(({ recall, delivered, comparisons }) => [
      atLeast(
        `Recall delivered at recall: ${recall}`,
        delivered,
        recall - RECALL_SLACK,
        format.recall,
      ),
      ...comparisons.map((comparison) =>
        atLeast(
          `QPS at recall: ${recall} ÷ hand-set, ${format.mode(comparison)}`,
          speedRatio(comparison, 'planned', 'by hand'),
          0.85,
          format.ratio,
        ),
      ),
    ]);
}

function resourceChecks({ data }: Result<'resources'>): Check[] {
  const ours = data.engines.find(({ name }) => name === nearlist.name);
  const faiss = data.engines.find(({ name }) => name === faissIvf.name);
  if (!ours) return [];
  const delays = { ...ours.build.loopDelays, searching: ours.searching?.loopDelay };
  return [
    atMost(
      'Build time ÷ Faiss train + add',
      faiss && ours.build.seconds / faiss.build.seconds,
      0.7,
      format.ratio,
    ),
    atMost(
      'Anonymous memory ÷ Faiss with flat refine',
      faiss && ours.anonymousBytes / faiss.anonymousBytes,
      1,
      format.ratio,
    ),
    atMost('Reopening, to the first answer', ours.reopenSeconds, 3, format.seconds),
    ...Object.entries(delays).map(([phase, delay]) =>
      atMost(`Event-loop delay p99, ${phase}`, delay, 0.02, format.milliseconds),
    ),
  ];
}

function compactChecks({ data }: Result<'compact'>): Check[] {
  return data.map(({ rerank, bytesPerRow, codeBytes }) =>
    atMost(
      `Memory a row beyond its code, rerank: '${rerank}'`,
      bytesPerRow - codeBytes,
      BYTES_BEYOND_CODE,
      format.bytes,
    ),
  );
}

function filterChecks({ data }: Result<'filters'>): Check[] {
  return data.flatMap(({ filter, delivered, comparisons }) => [
    atMost(`Short results, ${filter}`, delivered?.shortResults, 0, format.count),
    atLeast(
      `Recall delivered, ${filter}`,
      delivered?.recall,
      MAIN_GOAL.recall - RECALL_SLACK,
      format.recall,
    ),
    ...comparisons.flatMap((comparison) => [
      faster(filter, comparison, faissIvf.name, 2),
      faster(filter, comparison, lancedb.name, 10),
    ]),
  ]);
}

/** A row for each target and a column for each data set. */
export function targetTable(results: Result[]): Table {
  const checks = [
    ...withDataset(ofSection(results, 'speed'), speedChecks),
    ...withDataset(ofSection(results, 'planner'), plannerChecks),
    ...withDataset(ofSection(results, 'resources'), resourceChecks),
    ...withDataset(ofSection(results, 'compact'), compactChecks),
    ...withDataset(ofSection(results, 'filters'), filterChecks),
  ].filter(({ passed }) => passed !== undefined);
  const datasets = [...new Set(checks.map(({ dataset }) => dataset))];
  const rows = [...new Set(checks.map(({ measure }) => measure))].map((measure) => {
    const row = checks.filter((check) => check.measure === measure);
    const cells = datasets.map((dataset) => {
      const check = row.find((candidate) => candidate.dataset === dataset);
      if (!check) return format.ABSENT;
      const ownTarget = check.target === row[0].target ? '' : ` (${check.target})`;
      return `${check.measured}${ownTarget} ${check.passed ? 'pass' : 'MISS'}`;
    });
    return [measure, row[0].target, ...cells];
  });
  return {
    title: 'Targets',
    note: `${checks.filter(({ passed }) => passed).length} of ${checks.length} measured targets pass.`,
    header: ['Measure', 'Target', ...datasets],
    rows,
  };
}

function withDataset<R extends Pick<Result, 'dataset'>>(
  results: R[],
  check: (result: R) => Check[],
) {
  return results.flatMap((result) =>
    check(result).map((entry) => ({ ...entry, dataset: result.dataset.name })),
  );
}
