// Hybrid search with a new filter each time and metadata with every hit, beside zvec and LanceDB.
import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { withScratchFolder } from '../../in-process.js';
import { atLeast } from '../../report/check.js';
import * as format from '../../report/format.js';
import { conditionOf, type FilterKind, passes } from '../../requests/conditions.js';
import { leastEffort } from '../../tuning/least-effort.js';
import type { WorkerProcess } from '../../workers/worker-process.js';
import { ALL_CORES, type Benchmark, race, withNode } from '../harness.js';
import { PAGE, prepareCorpora, readDocuments, readQueries, textPath, vectorAt } from './corpora.js';

const FILTERS = { tenant: 'One tenant of 100', time: 'A time range, 20–100% of the rows' };
const PEERS = ['zvec', 'lancedb'];
const RECALL = 0.95;
const JUDGED_QUERIES = 100;
const ROUNDS = 5;

interface Side {
  engine: string;
  worker: WorkerProcess;
  depth: number;
  version: string;
}

interface Row {
  filter: keyof typeof FILTERS;
  /** nearlist is the first. */
  sides: (Omit<Side, 'worker'> & { recall: number; seconds: number })[];
}

function dot(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += a[at] * b[at];
  return sum;
}

/** For each judged query, the rows that pass its filter, nearest first. */
async function trueRankings(filter: FilterKind): Promise<number[][]> {
  const { ids, vectors } = await readDocuments();
  const queries = (await readQueries()).slice(0, JUDGED_QUERIES);
  return queries.map(({ vector }, at) => {
    const condition = conditionOf(filter, at)!;
    const passing = ids.filter((id) => passes(condition, id));
    const scored = passing.map((id) => ({ id, score: dot(vector, vectorAt(vectors, id)) }));
    return scored.sort((a, b) => b.score - a.score).map(({ id }) => id);
  });
}

/** The least `ef` at which the vector's half reaches the recall. nearlist takes no such setting. */
async function tune({ engine, worker, depth }: Side, filter: FilterKind, truth: number[][]) {
  const measure = async (effort: number) => {
    const request = { filter, effort, count: truth.length };
    const { ids } = await worker.ask<{ ids: number[][] }>('nearest', request);
    const right = truth.flatMap((best, at) =>
      best.slice(0, depth).filter((id) => ids[at].includes(id)),
    );
    return { effort, recall: right.length / (depth * truth.length), cost: 0 };
  };
  const bounds = { target: RECALL, start: depth, least: depth, most: 2048, tolerance: 0.05 };
  const reached = engine === 'nearlist' ? undefined : await leastEffort(measure, bounds);
  return reached ?? measure(depth);
}

async function compare(sides: Side[], filter: Row['filter']): Promise<Row> {
  const truth = await trueRankings(filter);
  const tuned: { effort: number; recall: number }[] = [];
  for (const side of sides) tuned.push(await tune(side, filter, truth));
  const lanes = sides.map(({ worker }, at) => {
    const request = { filter, effort: tuned[at].effort };
    return () => worker.ask<{ seconds: number }>('search', request);
  });
  const replies = await race(lanes, ROUNDS);
  return {
    filter,
    sides: sides.map(({ engine, depth, version }, at) => ({
      engine,
      depth,
      version,
      recall: tuned[at].recall,
      seconds: replies[at].seconds,
    })),
  };
}

function withSides<T>(
  stores: [engine: string, folder: string][],
  work: (sides: Side[]) => Promise<T>,
  sides: Side[] = [],
): Promise<T> {
  if (sides.length === stores.length) return work(sides);
  const [engine, folder] = stores[sides.length];
  return withNode(['hybrid', engine, folder], 1, async (worker) => {
    const opened = await worker.ask<{ depth: number; version: string }>('open');
    return withSides(stores, work, [...sides, { engine, worker, ...opened }]);
  });
}

async function build(engine: string, folder: string): Promise<void> {
  await withNode(['hybrid', engine, folder], ALL_CORES, (worker) => worker.ask('build'));
}

const lead = ({ sides: [ours, ...peers] }: Row): number =>
  Math.min(...peers.map(({ seconds }) => seconds)) / ours.seconds;

export const hybridSpeed: Benchmark<Row[]> = {
  page: PAGE,

  async prepare() {
    await prepareCorpora();
    for (const peer of PEERS.filter((name) => !existsSync(textPath(name)))) {
      const partial = textPath(`${peer}.partial`);
      await rm(partial, { recursive: true, force: true });
      await build(peer, partial);
      await rename(partial, textPath(peer));
    }
  },

  measure: () =>
    withScratchFolder(async (folder) => {
      await build('nearlist', folder);
      const peers = PEERS.map((peer): [string, string] => [peer, textPath(peer)]);
      return withSides([['nearlist', folder], ...peers], async (sides) => [
        await compare(sides, 'tenant'),
        await compare(sides, 'time'),
      ]);
    }),

  report(rows) {
    const [ours, zvec, lancedb] = rows[0].sides;
    return {
      checks: [
        atLeast(
          'Hybrid with a filter and metadata ÷ the faster of zvec and LanceDB, the least below',
          Math.min(...rows.map(lead)),
          3,
          format.ratio,
        ),
      ],
      tables: [
        {
          title: 'Hybrid search',
          note:
            `Queries a second for k 10 with metadata, one call at a time on one core, as the median of ${ROUNDS} interleaved rounds of 1.5 s, after one to warm up. ` +
            "The rows and queries are WordNet's definitions, embedded by all-MiniLM-L6-v2. The fields that are filtered by are synthetic, and each call has another filter. " +
            `nearlist and zvec ${zvec.version} fuse the best ${ours.depth} of each half, and LanceDB ${lancedb.version} the best ${lancedb.depth}. ` +
            `In brackets is the recall of the vector's half. The peers search a graph with the least effort that reaches ${RECALL}. zvec has no stop words.`,
          header: ['Filter', 'nearlist', 'zvec', 'LanceDB', '÷ the faster'],
          rows: rows.map((row) => [
            FILTERS[row.filter],
            ...row.sides.map(
              ({ seconds, recall }) => `${format.qps(1 / seconds)} (${format.recall(recall)})`,
            ),
            format.ratio(lead(row)),
          ]),
        },
      ],
    };
  },
};
