import test from 'ava';
import { indexedPlaceWith } from '../../fixtures/database.js';
import { atLeast, probes } from '../../fixtures/expectations.js';
import { idsOf, METRICS, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

for (const metric of METRICS) {
  test(`under ${metric}, a corpus that was imported twice still gets its recall`, async (t) => {
    const draw = clusters(11, 32, { count: 30, spread: 1 });
    const once = drawRows(4000, draw);
    const rows = [...once, ...once.map(({ id, vector }) => ({ id: `copy ${id}`, vector }))];
    const { docs } = await indexedPlaceWith(t, rows, { metric });
    const queries = times(300, draw);
    await probes(t, docs, queries[0], { k: 1 });
    atLeast(t, await new Oracle(metric, rows).judge(docs, queries, { k: 1 }), 0.93);
  });

  test(`under ${metric}, a new topic is found at once, with no rebuild`, async (t) => {
    const known = drawRows(6000, clusters(12, 64, { count: 12 }));
    const { docs } = await indexedPlaceWith(t, known, { metric });
    const drawNew = clusters(13, 64, { count: 1 });
    const fresh = drawRows(45, drawNew, known.length);
    await docs.pauseUpkeep();
    await docs.upsert(fresh);
    const oracle = new Oracle(metric, [...known, ...fresh]);
    atLeast(t, await oracle.judge(docs, times(50, drawNew)), 0.93);
  });
}

for (const metric of ['l2', 'cosine']) {
  for (const rerank of ['f16', 'int8']) {
    test(`under ${metric} with ${rerank} rows, maxDistance 0 finds exactly the equal row`, async (t) => {
      const rows = drawRows(3000, clusters(14, 32));
      const { docs } = await indexedPlaceWith(t, rows, { metric, index: { rerank } });
      const some = rows.slice(0, 20);
      const options = { maxDistance: 0, probes: 8, candidates: 50 };
      const expected = some.map(({ id }) => [{ id, distance: 0 }]);
      const vectors = some.map(({ vector }) => vector);
      t.deepEqual(await docs.searchBatch(vectors, options), expected);
      for (const { id, vector } of some)
        t.deepEqual(idsOf(await docs.search(vector, options)), [id]);
    });
  }
}
