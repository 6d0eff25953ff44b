import { faissIvf } from '../engines/faiss-ivf.js';
import { RABITQ_PEERS, symphonyQg } from '../engines/rabitq.js';
import { release } from '../engines/release.js';
import { lancedb, nearlist } from '../engines/roster.js';
import { scann } from '../engines/scann.js';
import { ofSection, type Result } from '../results.js';
import { type Comparison, speedRatio } from '../sections/comparison.js';
import { UNCALIBRATED } from '../sections/lesson.js';
import { DEEP_GOAL, describeGoal, MAIN_GOAL, sameGoal, TARGET_GOALS } from '../tuning/goals.js';
import { atLeast, atMost, type Check, OVER_RELEASE, RECALL_SLACK } from './check.js';
import { churnChecks } from './churn-tables.js';
import * as format from './format.js';
import { grpcChecks, overloadChecks } from './grpc-tables.js';
import { onlineChecks } from './online-tables.js';
import { pagingChecks } from './paging-checks.js';
import { quantizerChecks } from './quantizer-checks.js';
import { requestChecks } from './request-checks.js';
import { streamChecks } from './stream-tables.js';
import type { Table } from './table.js';
import { tenantChecks } from './tenant-tables.js';
import { unlikeChecks } from './unlike-tables.js';

const BYTES_BEYOND_CODE = 24;

function faster(context: string, comparison: Comparison, peer: string, bound: number): Check {
  const measure = `QPS ÷ ${format.engine(peer)}, ${context}, ${format.mode(comparison)}`;
  return atLeast(measure, speedRatio(comparison, nearlist.name, peer), bound, format.ratio);
}

/** The better of the two indexes of rabitqlib counts. */
function overRabitq(comparison: Comparison): Check {
  const ratios = RABITQ_PEERS.flatMap(
    ({ name }) => speedRatio(comparison, nearlist.name, name) ?? [],
  );
  const measure = `QPS ÷ the best of rabitqlib, ${describeGoal(comparison)}, ${format.mode(comparison)}`;
  const least = ratios.length > 0 ? Math.min(...ratios) : undefined;
  return atLeast(measure, least, comparison.single ? 1.1 : 1.5, format.ratio);
}

function leadOverFaiss(comparison: Comparison, metric: string): number {
  if (sameGoal(comparison, DEEP_GOAL)) return 2;
  // Inner product is where Faiss routes worst, so more is asked there.
  if (metric === 'dot') return 4;
  if (sameGoal(comparison, MAIN_GOAL) && comparison.threads === 1)
    return comparison.single ? 3.5 : 3;
  return comparison.single ? 2 : 1.5;
}

function speedChecks({ dataset, engines, data }: Result<'speed'>): Check[] {
  const goals = [...TARGET_GOALS, DEEP_GOAL];
  const targeted = data.filter((entry) => goals.some((goal) => sameGoal(goal, entry)));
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
    const checks = [
      faster(goal, comparison, faissIvf.name, leadOverFaiss(comparison, dataset.metric)),
      faster(goal, comparison, release.name, OVER_RELEASE),
    ];
    if (sameGoal(comparison, MAIN_GOAL) && comparison.threads === 1)
      checks.push(overRabitq(comparison));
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
  const graph = data.engines.find(({ name }) => name === symphonyQg.name);
  if (!ours) return [];
  const delays = { ...ours.build.loopDelays, searching: ours.searching?.loopDelay };
  return [
    atMost(
      'Build time ÷ Faiss train + add',
      faiss && ours.build.seconds / faiss.build.seconds,
      0.5,
      format.ratio,
    ),
    atMost(
      'Anonymous memory ÷ Faiss with flat refine',
      faiss && ours.anonymousBytes / faiss.anonymousBytes,
      1,
      format.ratio,
    ),
    atMost(
      'Anonymous memory ÷ SymphonyQG',
      graph && ours.anonymousBytes / graph.anonymousBytes,
      0.5,
      format.ratio,
    ),
    atMost('Reopening, to the first answer', ours.reopenSeconds, 3, format.seconds),
    ...Object.entries(delays).map(([phase, delay]) =>
      atMost(`Event-loop delay p99, ${phase}`, delay, 0.02, format.milliseconds),
    ),
  ];
}

function compactChecks({ data }: Result<'compact'>): Check[] {
  return data.map(({ rerank, method, bytesPerRow, codeBytes }) =>
    atMost(
      `Memory a row beyond its code, rerank: '${rerank}', ${method}`,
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

function learningChecks({ data }: Result<'learning'>): Check[] {
  return data.workloads.flatMap(({ name: queries, lessons }) =>
    lessons
      .filter(({ name }) => name !== UNCALIBRATED)
      .map(({ name, delivered }) =>
        atLeast(
          `Recall delivered on ${queries}, ${name}`,
          delivered,
          MAIN_GOAL.recall - RECALL_SLACK,
          format.recall,
        ),
      ),
  );
}

/** A row for each target and a column for each data set. */
export function targetTable(results: Result[]): Table {
  const checks = [
    ...withDataset(ofSection(results, 'speed'), speedChecks),
    ...withDataset(ofSection(results, 'planner'), plannerChecks),
    ...withDataset(ofSection(results, 'unlike'), unlikeChecks),
    ...withDataset(ofSection(results, 'resources'), resourceChecks),
    ...withDataset(ofSection(results, 'compact'), compactChecks),
    ...withDataset(ofSection(results, 'requests'), requestChecks),
    ...withDataset(ofSection(results, 'filters'), filterChecks),
    ...withDataset(ofSection(results, 'quantizers'), quantizerChecks),
    ...withDataset(ofSection(results, 'learning'), learningChecks),
    ...withDataset(ofSection(results, 'online'), onlineChecks),
    ...withDataset(ofSection(results, 'streaming'), streamChecks),
    ...withDataset(ofSection(results, 'churn'), churnChecks),
    ...withDataset(ofSection(results, 'paging'), pagingChecks),
    ...withDataset(ofSection(results, 'tenants'), tenantChecks),
    ...withDataset(ofSection(results, 'grpc'), grpcChecks),
    ...withDataset(ofSection(results, 'overload'), overloadChecks),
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
    note: `${checks.filter(({ passed }) => passed).length} of ${checks.length} measured targets pass.${shortScreeningNote(results)}`,
    header: ['Measure', 'Target', ...datasets],
    rows,
  };
}

function shortScreeningNote(results: Result[]): string {
  const notes = results.flatMap(({ dataset, shortScreened = [] }) =>
    shortScreened.map(
      (name) =>
        ` On ${dataset.name}, ${format.engine(name)} tried only a short list of settings, and may be faster after full screening.`,
    ),
  );
  return [...new Set(notes)].join('');
}

function withDataset<R extends Pick<Result, 'dataset'>>(
  results: R[],
  check: (result: R) => Check[],
) {
  return results.flatMap((result) =>
    check(result).map((entry) => ({ ...entry, dataset: result.dataset.name })),
  );
}
