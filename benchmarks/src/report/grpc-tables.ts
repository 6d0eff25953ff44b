import type { Result } from '../results.js';
import { OVERLOAD } from '../sections/grpc.js';
import { atLeast, atMost, type Check, LEVEL } from './check.js';
import * as format from './format.js';
import type { Table } from './table.js';

export function grpcTable(results: Result<'grpc'>[]): Table {
  return {
    title: 'Over gRPC',
    note: "Default options, over loopback, with one engine thread. The clients share a process and the server's cores. Each has a connection, and waits for an answer before it asks again.",
    header: ['Data set', 'Calls', 'QPS', 'p50', 'p99'],
    rows: results.flatMap(({ dataset: { name }, data: { singly, batchQps } }) => [
      ...singly.map(({ clients, qps, p50, p99 }) => [
        name,
        `single, ${clients} at once`,
        format.qps(qps),
        ...[p50, p99].map(format.milliseconds),
      ]),
      [name, 'batches of 1,000', format.qps(batchQps.remote), format.ABSENT, format.ABSENT],
      [
        name,
        'those batches, embedded',
        format.qps(batchQps.embedded),
        format.ABSENT,
        format.ABSENT,
      ],
    ]),
  };
}

export function overloadTable({
  dataset,
  data: { answered, refused, peaks },
}: Result<'overload'>): Table {
  return {
    title: 'Overload',
    note: `${format.count(OVERLOAD.connections * OVERLOAD.callers)} callers ask a server of ${dataset.name} for batches of ${OVERLOAD.queries}. It answered ${format.count(answered)}, and refused ${format.count(refused)} with RESOURCE_EXHAUSTED.`,
    header: ['Minute', ...peaks.map((_, minute) => String(minute + 1))],
    rows: [['Peak memory', ...peaks.map(format.megabytes)]],
  };
}

export function grpcChecks({ data: { batchQps } }: Result<'grpc'>): Check[] {
  return [
    atLeast(
      'Batch QPS over gRPC ÷ embedded',
      batchQps.remote / batchQps.embedded,
      0.7,
      format.ratio,
    ),
  ];
}

export function overloadChecks({ data: { peaks } }: Result<'overload'>): Check[] {
  const growth = Math.max(...peaks.slice(-2)) / Math.max(...peaks.slice(0, 2));
  return [
    atMost('Peak memory under overload, last two minutes ÷ first two', growth, LEVEL, format.ratio),
  ];
}
