// What a text index adds to a load, and how a page of `list` grows with the collection.
import type { ListOptions } from 'nearlist';
import { withScratchFolder } from '../../in-process.js';
import { atMost } from '../../report/check.js';
import * as format from '../../report/format.js';
import { TENANTS } from '../../requests/fields.js';
import type { WorkerProcess } from '../../workers/worker-process.js';
import { type Benchmark, race, withNode } from '../harness.js';
import { PAGE, prepareCorpora } from './corpora.js';

const TEXTS = { wordnet: "WordNet's definitions", gcide: "GCIDE's entries" };
const LOADING_ROUNDS = 2;
const SIZES = [100_000, 1_000_000];
const LISTINGS: Record<string, ListOptions> = {
  'By id': {},
  'By time, newest first': { orderBy: { field: 'time', descending: true } },
  'By price, one tenant of 100': { orderBy: { field: 'price' }, filter: { tenant: TENANTS[0] } },
};

/** The seconds of two ways to do one thing. */
interface Pair {
  name: string;
  before: number;
  after: number;
}

const growth = ({ before, after }: Pair): number => after / before;

function withWorker<T>(work: (worker: WorkerProcess) => Promise<T>): Promise<T> {
  return withScratchFolder((folder) => withNode(['documents', folder], 1, work));
}

function cells(pairs: Pair[], show: format.Format): string[][] {
  return pairs.map((pair) => [
    pair.name,
    show(pair.before),
    show(pair.after),
    format.ratio(growth(pair)),
  ]);
}

function largestGrowth(measure: string, pairs: Pair[], bound: number) {
  return atMost(`${measure}, the most below`, Math.max(...pairs.map(growth)), bound, format.ratio);
}

export const textLoading: Benchmark<Pair[]> = {
  page: PAGE,
  prepare: prepareCorpora,

  measure: () =>
    withWorker(async (worker) => {
      const pairs: Pair[] = [];
      for (const [corpus, name] of Object.entries(TEXTS)) {
        const lanes = [false, true].map(
          (withText) => () => worker.ask<{ seconds: number }>('load', { corpus, withText }),
        );
        const [without, withText] = await race(lanes, LOADING_ROUNDS);
        pairs.push({ name, before: without.seconds, after: withText.seconds });
      }
      return pairs;
    }),

  report: (pairs) => ({
    checks: [largestGrowth('Loading with a text index ÷ without', pairs, 2)],
    tables: [
      {
        title: 'Loading',
        note: 'The vectors of minilm-cosine, each with a text in its metadata, on one core. The time runs from creating the collection, through training and upkeep, to the first answer.',
        header: ['Texts', 'Without a text index', 'With one', 'Ratio'],
        rows: cells(pairs, format.seconds),
      },
    ],
  }),
};

export const listing: Benchmark<Pair[]> = {
  page: PAGE,

  measure: () =>
    withWorker(async (worker) => {
      for (const rows of SIZES) await worker.ask('fill', { rows });
      const pairs: Pair[] = [];
      for (const [name, options] of Object.entries(LISTINGS)) {
        const lanes = SIZES.map(
          (rows) => () => worker.ask<{ seconds: number }>('list', { rows, options }),
        );
        const [small, large] = await race(lanes);
        pairs.push({ name, before: small.seconds, after: large.seconds });
      }
      return pairs;
    }),

  report: (pairs) => ({
    checks: [largestGrowth('A page of `list` at a million rows ÷ at 100,000', pairs, 1.5)],
    tables: [
      {
        title: 'Listing',
        note: 'The time for a page of 100 synthetic rows with their metadata, following the cursor, on one core. The first call in each order, which indexes the field, is left out.',
        header: ['Order', ...SIZES.map((rows) => `${format.count(rows)} rows`), 'Ratio'],
        rows: cells(pairs, format.milliseconds),
      },
    ],
  }),
};
