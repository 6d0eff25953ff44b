// What hybrid search gains or loses against each of its halves.
import type { Collection } from 'nearlist';
import { withScratchDatabase } from '../../in-process.js';
import * as format from '../../report/format.js';
import { mean } from '../../statistics.js';
import type { Benchmark } from '../harness.js';
import * as corpora from './corpora.js';

const QUERY_SETS = {
  paraphrases: "GCIDE's definition of the same word",
  headwords: 'The word that is defined',
  keywords: "The row's two rarest words (synthetic)",
};

type Search = (rows: Collection, query: corpora.Query) => Promise<{ id: unknown }[]>;

const SEARCHES: Record<string, Search> = {
  Text: (rows, { text }) => rows.search({ text }),
  Vector: (rows, { vector }) => rows.search(vector),
  Hybrid: (rows, query) => rows.search(query),
  'Hybrid, vector × 3': (rows, query) => rows.search(query, { weights: { vector: 3 } }),
};

interface Row {
  queries: string;
  /** For each search. */
  scores: { found: number; reciprocalRank: number }[];
}

async function judge(rows: Collection, name: string): Promise<Row['scores']> {
  const labelled = await corpora.readList<{ text: string; relevant: unknown[] }>(name);
  const vectors = await corpora.readVectors(corpora.textPath(`${name}.fbin`));
  const scores: Row['scores'] = [];
  for (const search of Object.values(SEARCHES)) {
    const ranks: number[] = [];
    for (const [at, { text, relevant }] of labelled.entries()) {
      const hits = await search(rows, { text, vector: corpora.vectorAt(vectors, at) });
      ranks.push(1 + hits.findIndex(({ id }) => relevant.includes(id)));
    }
    scores.push({
      found: mean(ranks.map(Math.sign)),
      reciprocalRank: mean(ranks.map((rank) => rank && 1 / rank)),
    });
  }
  return scores;
}

export const hybridRelevance: Benchmark<Row[]> = {
  page: corpora.PAGE,
  prepare: corpora.prepareCorpora,

  measure: () =>
    withScratchDatabase({}, async (database) => {
      const rows = await database.createCollection('documents', {
        dimension: corpora.DIMENSION,
        metric: 'cosine',
        text: corpora.ENGLISH,
      });
      await rows.load(await corpora.readDocuments());
      const judged: Row[] = [];
      for (const [name, queries] of Object.entries(QUERY_SETS))
        judged.push({ queries, scores: await judge(rows, name) });
      return judged;
    }),

  report: (rows) => ({
    tables: [
      {
        title: 'Relevance',
        note:
          'The share of 1,000 queries with a right row in the top 10, and in brackets the mean reciprocal rank. ' +
          "The rows are WordNet's definitions, without the words that they define, embedded by all-MiniLM-L6-v2. " +
          'Nobody judged the hits: a row is right if WordNet gives it as a definition of the word that the query is about, or, for the last line, if the query was drawn from it. ' +
          'The first line uses only words that have one definition among the rows.',
        header: ['Query', ...Object.keys(SEARCHES)],
        rows: rows.map(({ queries, scores }) => [
          queries,
          ...scores.map(
            ({ found, reciprocalRank }) =>
              `${format.percent(found)} (${format.recall(reciprocalRank)})`,
          ),
        ]),
      },
    ],
  }),
};
