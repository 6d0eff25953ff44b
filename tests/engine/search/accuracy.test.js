import test from 'ava';
import { indexedPlaceWith, placeWith } from '../../fixtures/database.js';
import { atLeast, probes, refuses } from '../../fixtures/expectations.js';
import { DEFAULT_ERROR, METRICS, Oracle, RERANKS } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

const ERRORS = { f32: 2e-6, disk: 2e-6, f16: DEFAULT_ERROR, int8: 0.02, none: 0.5 };

for (const metric of METRICS) {
  for (const rerank of RERANKS) {
    test(`${metric} with rerank ${rerank} finds neighbours, and the same after reopening`, async (t) => {
      const draw = clusters(1, 23);
      const [rows, queries] = [drawRows(2100, draw), times(40, draw)];
      const place = await indexedPlaceWith(t, rows.slice(0, 2000), { metric, index: { rerank } });
      await place.docs.upsert(rows.slice(2000));
      const [oracle, byHand] = [new Oracle(metric, rows), { probes: 8, candidates: 100 }];
      await probes(t, place.docs, queries[0], byHand);
      for (const options of [{}, byHand]) {
        const recall = await oracle.judge(place.docs, queries, options, ERRORS[rerank]);
        atLeast(t, recall, rerank === 'none' ? 0.4 : 0.9);
      }
      await oracle.judge(place.docs, queries.slice(0, 10), { exact: true });

      const observe = async (docs) => [
        await docs.searchBatch(queries),
        await docs.searchBatch(queries, byHand),
        (await docs.explain(queries[0])).plan,
        (await docs.stats()).index,
      ];
      const before = await observe(place.docs);
      t.deepEqual(await observe(await place.reopen()), before);
      await place.docs.optimize({ onProgress: ({ stage }) => t.fail(`it went on to ${stage}`) });
    });
  }

  test(`${metric} delivers the recall that is asked for, whatever k`, async (t) => {
    const draw = clusters(2, 32, { count: 60, spread: 0.9 });
    const [rows, queries] = [drawRows(8000, draw), times(1200, draw)];
    const { docs } = await indexedPlaceWith(t, rows, { metric });
    const oracle = new Oracle(metric, rows);
    for (const [k, recall, count] of [
      [1, 0.95, 1200],
      [10, 0.8, 150],
      [10, undefined, 150],
      [10, 0.99, 100],
      [37, 0.9, 100],
      [150, 0.9, 50],
    ]) {
      if (k <= 37 && recall !== 0.99) await probes(t, docs, queries[0], { k, recall });
      const delivered = await oracle.judge(docs, queries.slice(0, count), { k, recall });
      atLeast(t, delivered, (recall ?? 0.95) - 0.02, `recall@${k}`);
    }
  });
}

const SHAPES = [
  ...[5, 6, 7, 8].map((bits) => [13, { bits }]),
  [1, {}],
  [2, {}],
  [7, {}],
  [509, {}],
  [512, { codebooks: 96, quantizer: 'pq' }],
  [11, { codebooks: 11, quantizer: 'opq' }],
  [11, { codebooks: 1, quantizer: 'pq' }],
  [11, { lists: 1 }],
];
for (const [dimension, index] of SHAPES) {
  test(`dimension ${dimension} with index ${JSON.stringify(index)} works`, async (t) => {
    const draw = clusters(3, dimension);
    const [rows, queries] = [drawRows(1100, draw), times(30, draw)];
    const [{ docs }, oracle] = [await placeWith(t, rows, { index }), new Oracle('l2', rows)];
    await oracle.judge(docs, queries.slice(0, 5), { exact: true });
    await docs.optimize();
    t.like((await docs.stats()).index, { rerank: 'f16', ...index });
    await probes(t, docs, queries[0], { probes: 5 });
    atLeast(t, await oracle.judge(docs, queries, { probes: 5, candidates: 200 }), 0.9);
    atLeast(t, await oracle.judge(docs, queries), 0.9);
  });
}

test('a recall above the ceiling is refused with the ceiling, and one below is met', async (t) => {
  const draw = clusters(4, 32);
  const [rows, queries] = [drawRows(2000, draw), times(150, draw)];
  const { docs } = await indexedPlaceWith(t, rows, { index: { rerank: 'none', codebooks: 8 } });
  const { recallCeiling } = (await docs.stats()).index;
  const error = await refuses(t, docs.search(queries[0], { recall: 0.99 }), 'INVALID_ARGUMENT');
  t.true(
    Math.abs(Number(/above ([\d.]+), the ceiling/.exec(error.message)[1]) - recallCeiling) < 0.002,
  );
  const oracle = new Oracle('l2', rows);
  const recall = recallCeiling - 0.05;
  atLeast(t, await oracle.judge(docs, queries, { recall }, Infinity), recall - 0.02);
  atLeast(t, await oracle.judge(docs, queries, {}, Infinity), recallCeiling - 0.05);
});
