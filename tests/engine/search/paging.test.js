import test from 'ava';
import { indexedPlaceWith } from '../../fixtures/database.js';
import { atLeast, probes } from '../../fixtures/expectations.js';
import { idsOf, METRICS, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

const DIMENSION = 32;
/** Less than the ids and codes of these tests' rows. */
const TINY = 2 ** 16;
const described = (rows) => rows.map((row) => ({ ...row, metadata: { n: row.id % 10 } }));

for (const metric of METRICS) {
  test(`under ${metric}, a budget smaller than the codes builds an index that gives the recall asked for`, async (t) => {
    const draw = clusters(1, DIMENSION, { count: 50 });
    const rows = described(drawRows(12_000, draw));
    const { docs } = await indexedPlaceWith(t, rows, { metric, memoryBudget: TINY });
    const { index } = await docs.stats();
    t.true(index.rerank === 'disk' && index.codeBytes * rows.length > 2 * TINY);
    const queries = times(150, draw);
    await probes(t, docs, queries[0]);
    atLeast(t, await new Oracle(metric, rows).judge(docs, queries, { recall: 0.9 }), 0.88);
    const some = new Oracle(
      metric,
      rows.filter(({ id }) => id % 10 < 3),
    );
    atLeast(t, await some.judge(docs, queries.slice(0, 50), { filter: { n: { $lt: 3 } } }), 0.93);
  });
}

test('a database gives the same hits with any budget or none, after writes under each', async (t) => {
  const draw = clusters(2, DIMENSION);
  const place = await indexedPlaceWith(t, drawRows(6000, draw), { index: { rerank: 'disk' } });
  const [queries, budgets] = [times(40, draw), [undefined, TINY, 2 ** 26]];
  const hitsUnder = async (memoryBudget) => {
    const docs = await place.reopen({ memoryBudget });
    return (await docs.searchBatch(queries, { probes: 6, candidates: 200 })).map(idsOf);
  };
  for (const [round, memoryBudget] of budgets.entries()) {
    const docs = await place.reopen({ memoryBudget });
    await docs.searchBatch(queries);
    await docs.upsert(drawRows(40, (id) => queries[id % 40], 6000 + 40 * round));
    await docs.delete(drawRows(40, draw, 5960 + 40 * round).map(({ id }) => id));
    t.is((await docs.search(queries[0]))[0].id, 6000 + 40 * round);
    const due = await hitsUnder(undefined);
    for (const other of budgets.slice(1)) t.deepEqual(await hitsUnder(other), due);
  }
});

test('searches at once share a small cache without losing a list', async (t) => {
  const draw = clusters(3, DIMENSION);
  const { docs } = await indexedPlaceWith(t, drawRows(8000, draw), { memoryBudget: TINY });
  const queries = times(60, draw);
  const options = (at) => ({ probes: 3 + (at % 5), candidates: 50 });
  const due = [];
  for (const [at, query] of queries.entries()) due.push(await docs.search(query, options(at)));
  t.deepEqual(await Promise.all(queries.map((query, at) => docs.search(query, options(at)))), due);
});
