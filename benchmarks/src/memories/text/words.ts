// Text search alone, beside bm25s and tantivy.
import { withScratchFolder } from '../../in-process.js';
import { pythonWith } from '../../python-environment.js';
import { atLeast } from '../../report/check.js';
import * as format from '../../report/format.js';
import type { WorkerProcess } from '../../workers/worker-process.js';
import { type Benchmark, race, withInterpreter, withNode } from '../harness.js';
import { type Corpus, PAGE, prepareCorpora } from './corpora.js';

const CORPORA: Record<Corpus, string> = { gcide: 'GCIDE', wordnet: 'WordNet' };
const QUERY_SETS = ['definitions', 'terms'];
const ROUNDS = 7;

interface Reply {
  seconds: number;
  ids: number[][];
}

interface Row {
  corpus: Corpus;
  rows: number;
  queries: string;
  /** Seconds for each query. */
  ours: number;
  peers: { way: string; seconds: number; shared: number }[];
  versions: string[];
}

const textPeers = (): Promise<string> => pythonWith(['text'], 'text-venv');
const lead = ({ ours, peers }: Row): number =>
  Math.min(...peers.map(({ seconds }) => seconds)) / ours;

/** The share of our hits that the peer found too. */
function sharedHits(ours: Reply, theirs: Reply): number {
  const shared = ours.ids.flatMap((ids, at) => ids.filter((id) => theirs.ids[at].includes(id)));
  return shared.length / ours.ids.flat().length;
}

async function compare(
  nearlist: WorkerProcess,
  peer: WorkerProcess,
  corpus: Corpus,
): Promise<Row[]> {
  const { rows } = await nearlist.ask<{ rows: number }>('build', { corpus });
  const { ways, versions } = await peer.ask<Record<string, string[]>>('build', { corpus });
  const compared: Row[] = [];
  for (const queries of QUERY_SETS) {
    const lanes = ways.map((way) => () => peer.ask<Reply>('search', { queries, way }));
    const [ours, ...others] = await race(
      [() => nearlist.ask<Reply>('search', { queries }), ...lanes],
      ROUNDS,
    );
    const peers = others.map((reply, at) => ({
      way: ways[at],
      seconds: reply.seconds,
      shared: sharedHits(ours, reply),
    }));
    compared.push({ corpus, rows, queries, ours: ours.seconds, peers, versions });
  }
  return compared;
}

export const textSearch: Benchmark<Row[]> = {
  page: PAGE,
  prepare: () => prepareCorpora().then(textPeers),

  measure: async () =>
    withInterpreter(await textPeers(), 'text_peers', 1, (peer) =>
      withScratchFolder((folder) =>
        withNode(['text', folder], 1, async (nearlist) => [
          ...(await compare(nearlist, peer, 'gcide')),
          ...(await compare(nearlist, peer, 'wordnet')),
        ]),
      ),
    ),

  report: (rows) => ({
    checks: [
      atLeast(
        'BM25 top 10 ÷ the faster of bm25s and tantivy, the least below',
        Math.min(...rows.map(lead)),
        1,
        format.ratio,
      ),
    ],
    tables: [
      {
        title: 'Text search',
        note:
          `Queries a second for k 10 on one core, from the query's text to the ids, as the median of ${ROUNDS} interleaved rounds. ` +
          "The queries are 1,000 of WordNet's definitions that are not among the rows, and the terms that they define. " +
          `nearlist answers one awaited call at a time. The peers are ${rows[0].versions.join(', compiled by Numba, and ')}. ` +
          "Shared hits are those of nearlist that the closest peer found too. The rest come from ties, and from each engine's way of splitting words.",
        header: [
          'Rows',
          'Queries',
          'nearlist',
          ...rows[0].peers.map(({ way }) => way),
          '÷ the fastest',
          'Shared hits',
        ],
        rows: rows.map((row) => [
          `${CORPORA[row.corpus]}, ${format.count(row.rows)}`,
          row.queries,
          format.qps(1 / row.ours),
          ...row.peers.map(({ seconds }) => format.qps(1 / seconds)),
          format.ratio(lead(row)),
          format.percent(Math.max(...row.peers.map(({ shared }) => shared))),
        ]),
      },
    ],
  }),
};
