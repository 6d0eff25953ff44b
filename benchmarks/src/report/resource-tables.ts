import { describeSetting } from '../engines/engine.js';
import { nearlist } from '../engines/roster.js';
import type { Result } from '../results.js';
import { speedOf } from '../sections/comparison.js';
import type { GrowthStep } from '../sections/growth.js';
import { sum } from '../statistics.js';
import { describeGoal, MAIN_GOAL } from '../tuning/goals.js';
import * as format from './format.js';
import type { Table } from './table.js';

export function resourceTable(results: Result<'resources'>[]): Table {
  return {
    title: 'Build, memory and disk',
    note:
      `A peer's index is its best in batches at ${describeGoal(MAIN_GOAL)}. Faiss IVF-PQ's memory, disk and reopening are with its flat refine. ` +
      "Memory is anonymous memory, and nearlist's also counts the mapped index that every search reads. " +
      "Only nearlist's and LanceDB's builds include writing to disk. A build marked * was timed in an earlier run.",
    header: [
      'Data set',
      'Engine',
      'Build',
      'Threads',
      'Build CPU',
      'Memory',
      'Disk',
      'Reopen',
      'Index',
    ],
    rows: results.flatMap(({ dataset, data }) =>
      data.engines.map(({ name, setting, build, fresh, anonymousBytes, reopenSeconds }) => [
        dataset.name,
        format.engine(name),
        format.seconds(build.seconds) + (fresh ? '' : '*'),
        format.count(build.threads),
        format.seconds(build.cpuSeconds),
        format.megabytes(anonymousBytes),
        format.megabytes(build.diskBytes),
        format.seconds(reopenSeconds),
        describeSetting({ ...setting, search: {} }) || 'defaults',
      ]),
    ),
  };
}

export function trafficTable(results: Result<'resources'>[]): Table {
  return {
    title: 'One query against the memory bus',
    note: 'The bytes that one query reads at `recall: 0.95`, worked out from the counts of `explain`, over the time of the whole call. Beside that is what one core reads from main memory. Bytes that stay in a cache can exceed it.',
    header: ['Data set', 'Routing', 'Scan', 'Rerank', 'Time', 'Rate', 'Memory bandwidth', 'Share'],
    rows: results.flatMap(({ dataset, data: { engines, memoryBandwidth } }) => {
      const traffic = engines.find(({ searching }) => searching)?.searching?.traffic;
      if (!traffic) return [];
      const bytes = [traffic.routing, traffic.scan, traffic.rerank];
      const rate = sum(bytes) / traffic.seconds;
      return [
        [
          dataset.name,
          ...bytes.map(format.kilobytes),
          format.milliseconds(traffic.seconds),
          ...[rate, memoryBandwidth].map(format.gigabytesPerSecond),
          format.percent(rate / memoryBandwidth),
        ],
      ];
    }),
  };
}

export function compactTable(results: Result<'compact'>[]): Table {
  return {
    title: 'Memory without rerank rows',
    note: "With integer ids, from a line through two sizes. On the real sets it is counted by `stats()`, since over so few rows the allocator's noise swamps it. It is measured as `RssAnon` on 4 million synthetic rows. Both count the mapped index that every search reads.",
    header: ['Data set', 'rerank', 'Code', 'A row', 'Fixed'],
    rows: results.flatMap(({ dataset, data }) =>
      data.map(({ rerank, method, codeBytes, bytesPerRow, fixedBytes }) => [
        method === 'counted' ? dataset.name : `synthetic, like ${dataset.name}`,
        rerank,
        ...[codeBytes, bytesPerRow].map(format.bytes),
        format.megabytes(fixedBytes),
      ]),
    ),
  };
}

export function growthTable({ dataset, data }: Result<'growth'>): Table {
  const speed = (step: GrowthStep, mode: number) => speedOf(step.comparisons[mode], nearlist.name);
  const queryTime = (mode: number) => (step: GrowthStep) => {
    const qps = speed(step, mode)?.qps;
    return qps && 1 / qps;
  };
  const columns: [string, (step: GrowthStep) => number | undefined, format.Format][] = [
    ['Build', (step) => step.build.seconds, format.seconds],
    ['Memory', (step) => step.anonymousBytes, format.megabytes],
    ['Disk', (step) => step.build.diskBytes, format.megabytes],
    ['Reopen', (step) => step.reopenSeconds, format.seconds],
    ['Query in a batch', queryTime(0), format.milliseconds],
    ['Query alone', queryTime(1), format.milliseconds],
  ];
  return {
    title: `Growth: synthetic rows derived from ${dataset.name}`,
    note: 'In brackets is the power of the row count since the line above: 1 is linear, and 0.5 the square root.',
    header: ['Synthetic rows', 'Recall@10', ...columns.map(([name]) => name)],
    rows: data.map((step, position) => [
      format.count(step.rows),
      format.recall(speed(step, 0)?.recall),
      ...columns.map(([, read, show]) => {
        const value = read(step);
        const previous = position > 0 ? read(data[position - 1]) : undefined;
        if (!value || !previous) return show(value);
        const power = Math.log(value / previous) / Math.log(step.rows / data[position - 1].rows);
        return `${show(value)} (${format.exponent(power)})`;
      }),
    ]),
  };
}
