import type { PagedEngine, PagedRun } from '../sections/paging.js';
import { sum } from '../statistics.js';
import * as format from './format.js';
import { describeRows } from './paging-figures.js';
import type { Table } from './table.js';

const SIZED_ROWS = 100e6;

interface Estimate {
  name: string;
  measured: (ours: Required<PagedEngine>) => number;
  /** It is taken to grow as this power of the rows. */
  power: number;
  show: format.Format;
}

const ESTIMATES: Estimate[] = [
  { name: 'Disk', measured: ({ build }) => build.diskBytes, power: 1, show: format.gigabytes },
  {
    name: 'Page cache that holds the lists and ids',
    measured: ({ warm }) => warm.budget.mappedBytes,
    power: 1,
    show: format.gigabytes,
  },
  {
    name: '`stats().memoryBytes` under the budget, at most',
    measured: ({ warm }) => warm.budget.heldBytes,
    power: 1,
    show: format.gigabytes,
  },
  {
    name: 'Anonymous memory without a budget',
    measured: ({ warm }) => warm.noBudget.peakBytes.searching,
    power: 1,
    show: format.gigabytes,
  },
  {
    name: 'CPU time to build',
    measured: ({ build }) => sum(Object.values(build.phases).map(({ cpuSeconds }) => cpuSeconds)),
    power: 1.1,
    show: format.minutes,
  },
  {
    name: 'A warm query, singly',
    measured: ({ warm }) => 1 / warm.budget.qps.singly,
    power: 0.5,
    show: format.milliseconds,
  },
  {
    name: 'A warm query in a batch',
    measured: ({ warm }) => 1 / warm.budget.qps.batch,
    power: 0.5,
    show: format.milliseconds,
  },
  {
    name: 'A cold query',
    measured: ({ cold }) => 1 / cold.qps,
    power: 0.5,
    show: format.milliseconds,
  },
  {
    name: 'Read by a cold query',
    measured: ({ cold }) => cold.bytesRead,
    power: 0.5,
    show: format.megabytes,
  },
];

export function sizingTable(runs: PagedRun[]): Table {
  const synthetic = runs.filter(({ isSynthetic }) => isSynthetic);
  const sized = format.count(SIZED_ROWS);
  return {
    title: 'Sizing for 100 million rows',
    note: "The estimates are arithmetic on nearlist's measured figures, and have not been run. Each grows as the given power of the rows. The powers for building and searching are those that the [`growth` section](feature-benchmarks.md#growth-synthetic-rows-derived-from-sift-l2) found up to 10 million rows.",
    header: [
      'Figure',
      'Power',
      ...synthetic.flatMap((run) => [describeRows(run), `${sized} × ${run.dimension}, estimated`]),
    ],
    rows: ESTIMATES.map(({ name, measured, power, show }) => [
      name,
      format.tenths(power),
      ...synthetic.flatMap(({ rows, engines: [ours] }) => {
        const value = measured(ours as Required<PagedEngine>);
        return [value, value * (SIZED_ROWS / rows) ** power].map(show);
      }),
    ]),
  };
}
