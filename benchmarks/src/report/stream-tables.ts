import { nearlist } from '../engines/roster.js';
import type { Burst, Quality } from '../experiments/drift.js';
import type { Result } from '../results.js';
import { BULK_LOAD } from '../sections/streaming.js';
import { median } from '../statistics.js';
import { MAIN_GOAL } from '../tuning/goals.js';
import { atLeast, atMost, type Check, RECALL_SLACK } from './check.js';
import * as format from './format.js';
import type { Table } from './table.js';

interface Moment {
  name: string;
  /** The least share of a fresh build's speed. */
  target: number;
  measured: (burst: Burst) => Quality;
  fresh: (burst: Burst) => Quality;
}

export const MOMENTS: Moment[] = [
  {
    name: 'during a burst',
    target: 0.4,
    measured: ({ during }) => during,
    fresh: ({ freshSingly }) => freshSingly,
  },
  {
    name: 'straight after it',
    target: 0.4,
    measured: ({ after }) => after,
    fresh: ({ fresh }) => fresh,
  },
  { name: 'at rest', target: 0.9, measured: ({ atRest }) => atRest, fresh: ({ fresh }) => fresh },
];

interface Summary {
  leastRecall: number;
  qps: number;
  share: number;
  leastShare: number;
}

function summarize(measured: Quality[], fresh: Quality[]): Summary {
  const shares = measured.map(({ qps }, at) => qps / fresh[at].qps);
  return {
    leastRecall: Math.min(...measured.map(({ recall }) => recall)),
    qps: median(measured.map(({ qps }) => qps)),
    share: median(shares),
    leastShare: Math.min(...shares),
  };
}

function summaryAt({ measured, fresh }: Moment, bursts: Burst[]): Summary {
  return summarize(bursts.map(measured), bursts.map(fresh));
}

export function streamChecks({ data: { streams, bulkLoads } }: Result<'streaming'>): Check[] {
  const drifting = streams.flatMap(({ kind, followers: [{ bursts }] }) => {
    const summaries = MOMENTS.map((moment) => summaryAt(moment, bursts));
    const leastRecall = Math.min(...summaries.map((summary) => summary.leastRecall));
    const goal = MAIN_GOAL.recall - RECALL_SLACK;
    return [
      ...MOMENTS.map(({ name, target }, at) =>
        atLeast(`QPS ÷ fresh, ${kind}, ${name}`, summaries[at].share, target, format.fineRatio),
      ),
      atLeast(`Least recall, ${kind}`, leastRecall, goal, format.recall),
    ];
  });
  const bulkLoad = bulkLoads.find(({ engine }) => engine === nearlist.name);
  return [
    ...drifting,
    atMost('Search p99 during a bulk load', bulkLoad?.p99, 0.01, format.milliseconds),
  ];
}

export function streamTables(results: Result<'streaming'>[]): Table[] {
  return [driftTable(results), upkeepTable(results), bulkLoadTable(results)];
}

function driftTable(results: Result<'streaming'>[]): Table {
  const cells = ({ leastRecall, qps, share, leastShare }: Summary) => [
    format.recall(leastRecall),
    format.qps(qps),
    ...[share, leastShare].map(format.fineRatio),
  ];
  const rows = results.flatMap(({ dataset, data }) =>
    data.streams.flatMap(({ kind, followers, faiss }) => {
      const stream = `${dataset.name}, ${kind}`;
      const builds = MOMENTS.flatMap((moment) =>
        followers.map(({ engine, bursts }) => [
          stream,
          moment.name,
          format.engine(engine),
          ...cells(summaryAt(moment, bursts)),
        ]),
      );
      if (!faiss) return builds;
      const fresh = followers[0].bursts.map((burst) => burst.fresh);
      const label = 'Faiss, trained on the first rows';
      return [...builds, [stream, 'at rest', label, ...cells(summarize(faiss, fresh))]];
    }),
  );
  return {
    title: 'Drifting streams',
    note: "Medians over the bursts, on one thread. Searches are single during a burst, and in batches otherwise. Fresh is the same engine's new build of the same rows.",
    header: ['Stream', 'When', 'Engine', 'Least recall', 'QPS', 'QPS ÷ fresh', 'Least ÷ fresh'],
    rows,
  };
}

function upkeepTable(results: Result<'streaming'>[]): Table {
  const rows = results.flatMap(({ dataset, data }) =>
    data.streams.flatMap(({ kind, followers }) =>
      followers.map(({ engine, bursts, completed }) => [
        `${dataset.name}, ${kind}`,
        format.engine(engine),
        format.qps(median(bursts.map(({ rowsPerSecond }) => rowsPerSecond))),
        format.milliseconds(median(bursts.map(({ during }) => during.p99))),
        format.seconds(Math.max(...bursts.map(({ restSeconds }) => restSeconds))),
        Object.entries(completed)
          .filter(([, count]) => count > 0)
          .map(([task, count]) => `${count} × ${task}`)
          .join(', '),
      ]),
    ),
  );
  return {
    title: 'Upkeep in those streams',
    header: [
      'Stream',
      'Engine',
      'Rows written a second',
      'Search p99 in a burst',
      'Longest wait for rest',
      'Tasks',
    ],
    rows,
  };
}

function bulkLoadTable(results: Result<'streaming'>[]): Table {
  const { indexedRows, loadedRows, searchesPerSecond } = BULK_LOAD;
  return {
    title: 'Searching during a bulk load',
    note: `${format.count(loadedRows)} rows are loaded into an index of ${format.count(indexedRows)}, while ${searchesPerSecond} searches arrive each second.`,
    header: ['Data set', 'Engine', 'Rows loaded a second', 'Search p50', 'p99', 'Longest'],
    rows: results.flatMap(({ dataset, data }) =>
      data.bulkLoads.map(({ engine, rowsPerSecond, p50, p99, longest }) => [
        dataset.name,
        format.engine(engine),
        format.qps(rowsPerSecond),
        ...[p50, p99, longest].map(format.milliseconds),
      ]),
    ),
  };
}
