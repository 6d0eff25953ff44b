// Sparse collections: BM25 search of a dictionary, beside SciPy's sparse products.
import { rm } from 'node:fs/promises';
import { open, type Stats } from 'nearlist';
import { secondsOf } from '../in-process.js';
import { cachePath } from '../paths.js';
import { pythonWith } from '../python-environment.js';
import { atLeast } from '../report/check.js';
import * as format from '../report/format.js';
import type { WorkerProcess } from '../workers/worker-process.js';
import { bm25Vectors } from './bm25-vectors.js';
import { ALL_CORES, type Benchmark, race, withInterpreter, withNode } from './harness.js';

const QUERY_SETS = { whole: 'All words', rare: 'No stop words' };
const ROUNDS = 7;

interface Way {
  product: string;
  batch: number;
  top: string;
}

interface Row {
  queries: keyof typeof QUERY_SETS;
  single: boolean;
  threads: number;
  /** Seconds for each query. */
  ours: number;
  theirs: number;
  way: Way;
  tried: number;
  /** Of nearlist, and then of SciPy's ways. */
  recalls: number[];
  /** The mean for a query. */
  postings: number;
}

type Described = Stats & { openSeconds: number };

async function withScipy<T>(
  threads: number,
  work: (peer: WorkerProcess) => Promise<T>,
): Promise<T> {
  return withInterpreter(await pythonWith(['base', 'scipy']), 'bm25', threads, work);
}

async function compare(
  nearlist: WorkerProcess,
  peer: WorkerProcess,
  queries: Row['queries'],
  threads: number,
): Promise<Row[]> {
  const ways = await peer.ask<{ tried: number; batch: Way[]; single: Way[] }>('fastest_ways', {
    queries,
  });
  const rows: Row[] = [];
  for (const single of threads === 1 ? [true, false] : [false]) {
    const finalists = single ? ways.single : ways.batch;
    const replies = await race<{ seconds: number; ids: number[][] }>(
      [
        () => nearlist.ask('search', { queries, single }),
        ...finalists.map(
          (way) => () => peer.ask<{ seconds: number; ids: number[][] }>('search', { queries, way }),
        ),
      ],
      ROUNDS,
    );
    const [ours, ...others] = replies.map(({ seconds }) => seconds);
    const theirs = Math.min(...others);
    const judged = await peer.ask<Pick<Row, 'recalls' | 'postings'>>('judge', {
      queries,
      results: replies.map(({ ids }) => ids),
    });
    const way = finalists[others.indexOf(theirs)];
    rows.push({ queries, single, threads, ours, theirs, way, tried: ways.tried, ...judged });
  }
  return rows;
}

export const bm25: Benchmark<{
  version: string;
  loadSeconds: number;
  stats: Described;
  rows: Row[];
}> = {
  page: 'sparse.md',
  prepare: () => withScipy(1, (peer) => peer.ask('prepare')),

  async measure() {
    const [folder, vectors] = [cachePath('bm25', 'nearlist'), await bm25Vectors('entries')];
    await rm(folder, { recursive: true, force: true });
    const database = await open(folder);
    const entries = await database.createCollection('entries', { sparse: true });
    const loadSeconds = await secondsOf(() =>
      entries.load({ ids: vectors.map((_, at) => at), vectors }),
    );
    await database.close();
    const [rows, described] = [[] as Row[], [] as { version: string; stats: Described }[]];
    for (const threads of new Set([1, ALL_CORES])) {
      await withNode('bm25', threads, async (nearlist) => {
        const stats = await nearlist.ask<Described>('describe');
        await withScipy(threads, async (peer) => {
          described.push({ stats, ...(await peer.ask<{ version: string }>('prepare')) });
          for (const queries of ['whole', 'rare'] as const)
            rows.push(...(await compare(nearlist, peer, queries, threads)));
        });
      });
    }
    await rm(folder, { recursive: true });
    return { ...described[0], loadSeconds, rows: rows.sort((a, b) => b.postings - a.postings) };
  },

  report: ({ version, loadSeconds, stats, rows }) => ({
    checks: [
      atLeast(
        'Speed ÷ SciPy, the least below',
        Math.min(...rows.map(({ ours, theirs }) => theirs / ours)),
        2,
        format.ratio,
      ),
      atLeast(
        'Recall@10 of either against float64, the least',
        Math.min(...rows.flatMap(({ recalls }) => recalls)),
        1,
        format.recall,
      ),
    ],
    tables: [
      {
        title: 'BM25',
        note:
          `Queries a second for k 10, the median of ${ROUNDS} interleaved rounds. The ${format.count(stats.rows)} rows are the entries of the GNU dictionary GCIDE, with ${format.count(stats.sparse?.postings)} postings of ${format.count(stats.sparse?.lists)} words. ` +
          "The 1,000 queries are definitions from Princeton's WordNet, and a stop word is one that over 5% of the entries have. " +
          `SciPy ${version} is the fastest of ${rows[0].tried} ways, by layout, batch size and top-k, with a process for each core. ` +
          `Loading took ${format.seconds(loadSeconds)} and opening ${format.seconds(stats.openSeconds)}, for ${format.megabytes(stats.memoryBytes)} in memory and ${format.megabytes(stats.diskBytes)} on disk.`,
        header: [
          'Queries',
          'Postings each',
          'Mode',
          'nearlist',
          'SciPy',
          'Ratio',
          'Its fastest way',
        ],
        rows: rows.map((row) => [
          QUERY_SETS[row.queries],
          format.count(row.postings),
          format.mode(row),
          format.qps(1 / row.ours),
          format.qps(1 / row.theirs),
          format.ratio(row.theirs / row.ours),
          `${row.way.product}, ${row.way.batch} at a time, ${row.way.top}`,
        ]),
      },
    ],
  }),
};
