// A collection's life in small, on synthetic rows: training, writes, an online update and searches.
import { Oracle } from '../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../fixtures/random.js';

export const DESIGNS = {
  norms: { metric: 'dot', index: { lists: 6, codebooks: 9, normCodebooks: 1, online: true } },
  bytes: { metric: 'l2', index: { lists: 6, quantizer: 'pq', codebooks: 4, bits: 5 } },
};

const draw = clusters(1, 16, { count: 6 });
const rows = drawRows(1400, draw).map((row) => ({ ...row, metadata: { odd: row.id % 2 === 1 } }));
const queries = times(128, draw);
const [early, late] = [rows.slice(0, 1100), rows.slice(1100)];
const SEARCH = { probes: 4, candidates: 60 };

export const survivors = rows.filter(({ id }) => id % 5 > 0);

/** Gives the hits of two searches, how a later one is planned, and the state of the device at the end. */
export async function live(db, design) {
  const docs = await db.createCollection('docs', { dimension: 16, ...DESIGNS[design] });
  await docs.pauseUpkeep();
  await docs.upsert(early);
  await docs.optimize();
  const first = await docs.searchBatch(queries, SEARCH);
  const { reason } = await docs.explain(queries[0], SEARCH);
  await docs.upsert(late);
  await docs.delete(rows.flatMap(({ id }) => (id % 5 > 0 ? [] : [id])));
  const second = await docs.searchBatch(queries, { ...SEARCH, filter: { odd: true } });
  await docs.optimize({ retrain: false });
  return { hits: [first, second], reason, device: (await docs.stats()).device };
}

/** Checks those hits by brute force, and gives the lower of the two recalls. */
export function judge(design, hits) {
  const recalls = [early, survivors.filter(({ metadata }) => metadata.odd)].map((among, at) => {
    const oracle = new Oracle(DESIGNS[design].metric, among);
    queries.forEach((query, position) => oracle.check(query, hits[at][position], 10));
    return oracle.recall(queries, hits[at], 10);
  });
  return Math.min(...recalls);
}

/** The recall of a collection that has lived through all that. */
export function recallAfterwards(design, docs) {
  return new Oracle(DESIGNS[design].metric, survivors).judge(docs, queries, SEARCH);
}
