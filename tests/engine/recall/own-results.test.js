// What one query's own scores decide, with no help from the check of live queries.
import test from 'ava';
import { indexedPlaceWith } from '../../fixtures/database.js';
import { atLeast, probes } from '../../fixtures/expectations.js';
import { Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

async function workOf(docs, queries, options) {
  const work = [];
  for (const query of queries) work.push((await docs.explain(query, options)).actual);
  return work;
}

test('a query reranks as many rows as score close to its k-th best', async (t) => {
  const draw = clusters(1, 64, { count: 100, spread: 0.6 });
  const { docs } = await indexedPlaceWith(t, drawRows(20_000, draw));
  const random = new Random(2);
  const { plan } = await docs.explain(draw());
  const countsOf = async (queries, options) =>
    (await workOf(docs, queries, options)).map(({ candidates }) => candidates);
  const ordinary = await countsOf(times(100, draw));
  const far = await countsOf(times(100, () => random.vector(64).map((value) => 3 * value)));
  const sum = (counts) => counts.reduce((a, b) => a + b);
  t.true(new Set(ordinary).size > 10);
  t.true(sum(far) > 2 * sum(ordinary));
  t.true(Math.min(...ordinary) >= plan.contenders.least);
  t.true(Math.max(...far) <= plan.contenders.most);
  t.deepEqual(new Set(await countsOf(times(20, draw), { candidates: 37 })), new Set([37]));
});

test('probing goes on for a query whose later lists still bring hits', async (t) => {
  const random = new Random(3);
  // The lists divide the 8 wide axes, and the odd queries lie along the narrow ones.
  const stretched = (wide, narrow) => () =>
    random.vector(32).map((value, at) => value * (at < 8 ? wide : narrow));
  const rows = drawRows(30_000, stretched(1, 0.25));
  const { docs } = await indexedPlaceWith(t, rows, { metric: 'dot', index: { quantizer: 'pq' } });
  await docs.pauseUpkeep();
  const odd = times(100, stretched(0.15, 1));
  await probes(t, docs, odd[0]);
  const oracle = new Oracle('dot', rows);
  const { estimates } = await docs.explain(odd[0]);
  const planned = await oracle.judge(docs, odd, { probes: Math.ceil(estimates.lists) });
  atLeast(t, await oracle.judge(docs, odd), planned + 0.15);
});

async function findsOutlier(t, rows, vector) {
  const outlier = { id: 'outlier', vector };
  const { docs } = await indexedPlaceWith(t, [...rows, outlier], { metric: 'cosine' });
  for (const k of [1, 10]) t.is((await docs.search(vector, { k }))[0].id, 'outlier');
}

for (const dimension of [16, 64]) {
  test(`one far outlier among clustered rows of ${dimension} values is found by its own vector`, async (t) => {
    for (let seed = 1; seed <= 12; seed++) {
      const shape = { count: 1 + (seed % 4) * 8, spread: [0.02, 0.1, 0.3][seed % 3] };
      const rows = drawRows(1500, clusters(seed, dimension, shape));
      await findsOutlier(t, rows, new Random(100 + seed).vector(dimension));
    }
  });
}

test('a row that lies along the axes which the index drops is found by its own vector', async (t) => {
  for (let seed = 1; seed <= 6; seed++) {
    const random = new Random(seed);
    const drawWith = (wide, narrow) => () =>
      random.vector(96).map((value, at) => value * (at < 12 * seed ? wide : narrow));
    await findsOutlier(t, drawRows(2000, drawWith(1, 0.05)), drawWith(0.05, 1)());
  }
});
