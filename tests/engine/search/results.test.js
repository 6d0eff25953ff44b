import test from 'ava';
import { createPlace, indexedPlaceWith, placeWith } from '../../fixtures/database.js';
import { atLeast, probes, refuses } from '../../fixtures/expectations.js';
import { distance, idsOf, METRICS, Oracle, RERANKS } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

test('111 vectors can be optimized, and are searched exactly', async (t) => {
  const draw = clusters(1, 128);
  const [rows, query] = [drawRows(111, draw), draw()];
  const { docs } = await placeWith(t, rows);
  await docs.optimize();
  t.is((await docs.stats()).index, null);
  new Oracle('l2', rows).checkExact(query, await docs.search(query), 10);
});

test('an empty collection with 300 lists gives no hits', async (t) => {
  const { docs } = await createPlace(t, { dimension: 1536, index: { lists: 300 } });
  const query = new Float32Array(1536).fill(1);
  await docs.optimize();
  for (const options of [{}, { exact: true }, { probes: 3 }, { filter: { a: 1 } }]) {
    t.deepEqual(await docs.search(query, options), []);
    t.deepEqual(await docs.searchBatch([query, query], options), [[], []]);
    t.deepEqual(await docs.searchBatch([], options), []);
  }
  t.deepEqual(await docs.measureRecall([query]), { recall: 1 });
});

test('one probe of 50 lists still gives 100 hits', async (t) => {
  const draw = clusters(2, 8);
  const [rows, queries] = [drawRows(1000, draw), times(10, draw)];
  const { docs } = await indexedPlaceWith(t, rows, { index: { lists: 50 } });
  await probes(t, docs, queries[0], { probes: 1, k: 100 });
  await new Oracle('l2', rows).judge(docs, queries, { probes: 1, k: 100 });
});

test('65 rows give exactly 65 hits for a larger k, with or without an index', async (t) => {
  const draw = clusters(3, 8);
  const [rows, queries] = [drawRows(1065, draw), times(5, draw)];
  const [few, indexed] = [await placeWith(t, rows.slice(1000)), await indexedPlaceWith(t, rows)];
  await indexed.docs.delete(idsOf(rows.slice(0, 1000)));
  await probes(t, indexed.docs, queries[0], { k: 100, probes: 1 });
  const oracle = new Oracle('l2', rows.slice(1000));
  for (const { docs } of [few, indexed]) {
    for (const options of [{ k: 100 }, { k: 100, probes: 1 }, { k: 100_000, exact: true }])
      t.is(await oracle.judge(docs, queries, options), 1);
  }
});

test('orthogonal vectors are at cosine distance 1, whether indexed or fresh', async (t) => {
  const below = drawRows(1200, (at) => [Math.cos(-0.5 - at / 600), Math.sin(-0.5 - at / 600)]);
  const { docs } = await placeWith(t, [...below, { id: 'old', vector: [1, 0] }], {
    metric: 'cosine',
  });
  t.deepEqual(await docs.search([0, 1], { k: 1 }), [{ id: 'old', distance: 1 }]);
  await docs.optimize();
  await docs.upsert([{ id: 'new', vector: [-7, 0] }]);
  for (const options of [{}, { probes: 100 }, { exact: true }]) {
    const hits = await docs.search([0, 1], { k: 2, ...options });
    t.deepEqual(idsOf(hits).sort(), ['new', 'old']);
    for (const hit of hits) t.true(Math.abs(hit.distance - 1) < 1e-3);
  }
});

for (const metric of ['l2', 'dot']) {
  test(`a zero vector is a row and a query like any other under ${metric}`, async (t) => {
    const zero = new Float32Array(5);
    const rows = [...drawRows(1200, clusters(4, 5)), { id: 'zero', vector: zero }];
    const { docs } = await indexedPlaceWith(t, rows, { metric });
    const oracle = new Oracle(metric, rows);
    for (const options of [{}, { probes: 100 }, { exact: true }])
      atLeast(t, await oracle.judge(docs, [zero], options), 0.8);
  });
}

for (const rerank of RERANKS) {
  test(`single, concurrent and batched searches agree with rerank ${rerank}`, async (t) => {
    const draw = clusters(5, 16);
    const rows = drawRows(2000, draw).map(({ id, vector }) => ({
      id: id % 2 ? id : `é😀${id}`,
      vector,
      metadata: { n: id % 3 },
    }));
    const [{ docs }, queries] = [
      await indexedPlaceWith(t, rows, { index: { rerank } }),
      times(20, draw),
    ];
    const kinds = [{}, { k: 3 }, { probes: 2 }, { exact: true }, { include: ['metadata'] }];
    kinds.push(
      { filter: { n: 1 }, exact: true },
      { filter: { n: 2 }, exact: true },
      { maxDistance: 2 },
    );
    const batched = await Promise.all(kinds.map((options) => docs.searchBatch(queries, options)));
    const together = kinds.map((options) =>
      Promise.all(queries.map((query) => docs.search(query, options))),
    );
    t.deepEqual(await Promise.all(together), batched);
    for (const [at, options] of kinds.entries())
      t.deepEqual(await docs.search(queries[7], options), batched[at][7]);
    t.deepEqual(
      await docs.searchBatch(Float32Array.from(queries.flatMap((query) => [...query]))),
      batched[0],
    );
  });
}

test('a bad or aborted search does not spoil those made with it', async (t) => {
  const { docs } = await placeWith(
    t,
    drawRows(5, (at) => [at]),
  );
  const controller = new AbortController();
  const searches = [[1], [NaN], [2], [3], [4]].map((query, at) =>
    docs.search(query, { k: 1, signal: at === 3 ? controller.signal : undefined }),
  );
  controller.abort();
  t.deepEqual(
    (await Promise.allSettled(searches)).map(({ value, reason }) => reason?.code ?? value[0].id),
    [1, 'INVALID_VECTOR', 2, 'ABORTED', 4],
  );
  await refuses(t, docs.searchBatch([[1]], { signal: controller.signal }), 'ABORTED');
});

test('a loop of awaited searches lets timers run', async (t) => {
  const { docs } = await placeWith(
    t,
    drawRows(5, (at) => [at]),
  );
  let hasFired = false;
  setTimeout(() => (hasFired = true), 1);
  for (let count = 0; count < 1e6 && !hasFired; count++) await docs.search([1]);
  t.true(hasFired);
});

for (const metric of METRICS) {
  test(`maxDistance under ${metric} gives the rows in range, up to k`, async (t) => {
    const draw = clusters(6, 10);
    const rows = drawRows(3000, draw).map((row) => ({ ...row, metadata: { n: row.id } }));
    const { docs } = await placeWith(t, rows, { metric, index: { rerank: 'f32' } });
    const [oracle, query] = [new Oracle(metric, rows), draw()];
    const sorted = oracle.distances(query);
    for (const share of [1, 0.85]) {
      for (const [inRange, k] of [
        [4, 10],
        [50, 10],
        [100, 100],
        [100, 5000],
        [900, 700],
        [900, 100_000],
      ]) {
        const maxDistance = (sorted[inRange - 1] + sorted[inRange]) / 2;
        const options = { k, maxDistance, include: ['metadata'] };
        const hits = await docs.search(query, options);
        oracle.check(query, hits, hits.length);
        t.true(hits.length <= k);
        atLeast(t, hits.length, Math.floor(share * Math.min(k, inRange)), 'the number of hits');
        t.true(
          hits.every(
            ({ id, metadata }) =>
              metadata.n === id && distance(metric, query, rows[id].vector) <= maxDistance,
          ),
        );
        t.deepEqual(await docs.search(query, { k, maxDistance: sorted[0] - 1 }), []);
      }
      await docs.optimize();
    }
  });
}

test('a search by id is a search by the vector of that row', async (t) => {
  const rows = drawRows(1500, clusters(7, 6));
  const { docs } = await indexedPlaceWith(t, rows);
  t.deepEqual(await docs.search({ id: 12 }), await docs.search(rows[12].vector));
  t.like(await docs.explain({ id: 12 }, { k: 4 }), { actual: { hits: 4 } });
  await refuses(t, docs.search({ id: '12' }), 'NOT_FOUND', /"12"/);
  await docs.delete([12]);
  await refuses(t, docs.search({ id: 12 }), 'NOT_FOUND');
});

test('explain gives the plan, the reason, the estimates and the work', async (t) => {
  const draw = clusters(8, 16);
  const rows = drawRows(3000, draw).map((row) => ({ ...row, metadata: { n: row.id % 4 } }));
  const [{ docs }, query] = [await placeWith(t, rows), draw()];
  const exact = await docs.explain(query, { filter: { n: 0 } });
  t.like(exact, {
    plan: { kind: 'exact' },
    estimates: { matchingRows: 750, selectivity: 0.25 },
    actual: { lists: 0, candidates: 750, hits: 10 },
  });
  t.regex(exact.reason, /no index/);
  await docs.optimize();
  const options = { probes: 3, candidates: 25 };
  const { plan, actual } = await docs.explain(query, options);
  t.like(plan, { kind: 'probe', probes: { lists: 3 }, candidates: 25, filter: 'none' });
  t.like(actual, { lists: 3, hits: 10 });
  t.true(actual.rows >= actual.candidates && actual.candidates >= 10 && actual.rows < 3000);
  t.true(Object.values(actual.milliseconds).every((time) => time >= 0));
  plan.candidates = 1;
  t.is((await docs.explain(query, options)).plan.candidates, 25);
});

test('measureRecall agrees with brute force', async (t) => {
  const draw = clusters(9, 16, { spread: 2 });
  const [rows, queries] = [drawRows(2000, draw), times(50, draw)];
  const { docs } = await indexedPlaceWith(t, rows);
  const expected = await new Oracle('l2', rows).judge(docs, queries, { probes: 1 });
  t.true(expected < 0.9);
  t.deepEqual(await docs.measureRecall(queries, { probes: 1 }), { recall: expected });
  t.deepEqual(await docs.measureRecall(queries, { exact: true }), { recall: 1 });
});

test('a batch whose candidates outnumber the rows gives each query its own hits', async (t) => {
  const draw = clusters(9, 256);
  const [rows, queries] = [drawRows(4000, draw), times(200, draw)];
  const { docs } = await indexedPlaceWith(t, rows, { index: { lists: 16, codebooks: 16 } });
  const [oracle, options] = [new Oracle('l2', rows), { k: 30, probes: 4, candidates: 50 }];
  for (const [at, hits] of (await docs.searchBatch(queries, options)).entries()) {
    oracle.check(queries[at], hits, 30);
    t.deepEqual(hits, await docs.search(queries[at], options));
  }
});
