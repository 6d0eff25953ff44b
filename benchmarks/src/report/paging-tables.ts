import { nearlist } from '../engines/roster.js';
import { MEMORY_BUDGET } from '../paging/sets.js';
import { WARM_MODES } from '../paging/warm.js';
import type { Result } from '../results.js';
import type { PagedEngine, PagedRun } from '../sections/paging.js';
import { median, sum } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import * as format from './format.js';
import { describeRows, MEMORY_PHASES, peaksOf } from './paging-figures.js';
import { sizingTable } from './sizing-table.js';
import type { Table } from './table.js';

export function pagingTables(results: Result<'paging'>[]): Table[] {
  const runs = results.flatMap(({ data }) => data);
  if (runs.length === 0) return [];
  return [warmTable(runs), coldTable(runs), memoryTable(runs), buildTable(runs), sizingTable(runs)];
}

/** Each line begins with the rows and the engine. */
function linesOf(
  runs: PagedRun[],
  cells: (engine: PagedEngine, run: PagedRun) => string[][],
): string[][] {
  return runs.flatMap((run) =>
    run.engines.flatMap((side) => {
      const label = side.diskAnn ? 'zvec DiskANN' : format.engine(side.engine);
      return cells(side, run).map((line) => [describeRows(run), label, ...line]);
    }),
  );
}

function warmTable(runs: PagedRun[]): Table {
  const sides = runs.flatMap(({ engines }) => engines.flatMap(({ warm }) => warm ?? []));
  const bytesRead = sum(sides.map((warm) => warm.budget.bytesRead + warm.noBudget.bytesRead));
  return {
    title: 'Larger than memory: warm',
    note: `With \`recall: ${MAIN_GOAL.recall}\`, under a budget of ${format.megabytes(MEMORY_BUDGET)} and with none. The filter passes a tenth of the rows, and its searches are single. All the timed rounds together read ${format.megabytes(bytesRead)} from the disk.`,
    header: [
      'Rows',
      'Engine',
      'Searches',
      'QPS, budget',
      'QPS, none',
      'Budget ÷ none',
      'Recall, budget',
      'Recall, none',
    ],
    rows: linesOf(runs, ({ warm }) => {
      if (!warm) return [];
      const { budget, noBudget } = warm;
      return WARM_MODES.map((mode) => [
        mode,
        ...[budget, noBudget].map(({ qps }) => format.qps(qps[mode])),
        format.fineRatio(budget.qps[mode] / noBudget.qps[mode]),
        ...[budget, noBudget].map(({ recall, filteredRecall }) =>
          format.recall(mode === 'filtered' ? filteredRecall : recall),
        ),
      ]);
    }),
  };
}

function coldTable(runs: PagedRun[]): Table {
  const diskRead = median(runs.map(({ diskReadSeconds }) => diskReadSeconds));
  const peerNotes = runs.flatMap(({ engines }) =>
    engines.flatMap(({ diskAnn }) =>
      diskAnn
        ? ` zvec has \`listSize: ${diskAnn.listSize}\`, and reads by ${diskAnn.backend}.`
        : [],
    ),
  );
  return {
    title: 'Larger than memory: cold',
    note: `One query at a time, each after its engine's files have been evicted. Bytes, reads and what stayed cached are means for a query. This disk reads a random page in ${format.milliseconds(diskRead)}.${peerNotes.join('')}`,
    header: [
      'Rows',
      'Engine',
      'QPS',
      'nearlist ÷ it',
      'p50',
      'p99',
      'Recall',
      'Read',
      'Reads',
      'Stayed cached',
      'Memory',
    ],
    rows: linesOf(runs, ({ cold }, { engines: [ours] }) => [
      [
        format.qps(cold.qps),
        format.ratio(ours.cold.qps / cold.qps),
        ...[cold.p50, cold.p99].map(format.milliseconds),
        format.recall(cold.recall),
        format.megabytes(cold.bytesRead),
        format.count(cold.reads),
        ...[cold.cachedBytes, cold.anonymousBytes].map(format.megabytes),
      ],
    ]),
  };
}

function memoryTable(runs: PagedRun[]): Table {
  return {
    title: 'Larger than memory: memory and the event loop',
    note: `The peak of the whole process's anonymous memory in each phase, under a budget of ${format.megabytes(MEMORY_BUDGET)}, and the p99 of event-loop delay while searching.`,
    header: [
      'Rows',
      'Engine',
      ...MEMORY_PHASES.map((phase) => phase[0].toUpperCase() + phase.slice(1)),
      'Searching, no budget',
      'Delay, warm',
      'Delay, cold',
    ],
    rows: linesOf(runs, (side) => {
      if (!side.warm) return [];
      const peaks = [...peaksOf(side), side.warm.noBudget.peakBytes.searching];
      const delays = [side.warm.budget.loopDelay, side.cold.loopDelay];
      return [[...peaks.map(format.megabytes), ...delays.map(format.milliseconds)]];
    }),
  };
}

function buildTable(runs: PagedRun[]): Table {
  return {
    title: 'Larger than memory: building',
    note: 'A database from the cache was built in an earlier run, perhaps on a busy machine, so only its CPU time is given.',
    header: ['Rows', 'Engine', 'Time', 'CPU time', 'Peak memory', 'Disk', 'Built'],
    rows: linesOf(runs, ({ engine, build }) => {
      const phases = Object.values(build.phases);
      const earlier = engine === nearlist.name ? `earlier, by ${build.commit}` : 'earlier';
      return [
        [
          format.seconds(build.isFromCache ? undefined : sum(phases.map(({ seconds }) => seconds))),
          format.seconds(sum(phases.map(({ cpuSeconds }) => cpuSeconds))),
          format.megabytes(Math.max(...phases.map(({ peakBytes }) => peakBytes))),
          format.megabytes(build.diskBytes),
          build.isFromCache ? earlier : 'in this run',
        ],
      ];
    }),
  };
}
