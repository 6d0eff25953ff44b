import test from 'ava';
import { indexedPlaceWith } from '../../fixtures/database.js';
import { atLeast, probes } from '../../fixtures/expectations.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

const scaled = (vector, factor) => vector.map((value) => value * factor);

const DESIGNS = [
  ...['pq', 'opq', 'rq', 'aq'].flatMap((quantizer) => [
    ['l2', { quantizer, codebooks: 8 }],
    ['dot', { quantizer, codebooks: 9, normCodebooks: 2 }],
  ]),
  ['cosine', { quantizer: 'rq', codebooks: 6, bits: 5 }],
  ['l2', { codebooks: 8, normCodebooks: 1, bits: 6 }],
  ['dot', { anisotropy: 4 }],
  ['dot', { quantizer: 'opq', anisotropy: 4, normCodebooks: 1 }],
  ['dot', { router: 'multi-index', lists: 64 }],
  ['dot', { router: 'multi-index', lists: 64, quantizer: 'opq' }],
];
for (const [metric, index] of DESIGNS) {
  test(`${metric} with index ${JSON.stringify(index)} meets recall, finds later rows and reopens the same`, async (t) => {
    const [direction, random] = [clusters(1, 16, { spread: 0.7 }), new Random(2)];
    const draw = () => scaled(direction(), 0.7 + 0.6 * random.uniform());
    const [rows, queries] = [drawRows(4300, draw), times(100, draw)];
    const place = await indexedPlaceWith(t, rows.slice(0, 4000), { metric, index });
    t.like((await place.docs.stats()).index, index);
    await place.docs.upsert(rows.slice(4000));
    const [oracle, options] = [new Oracle(metric, rows), { recall: 0.9 }];
    await probes(t, place.docs, queries[0], options);
    atLeast(t, await oracle.judge(place.docs, queries, options), 0.88);

    const found = await place.docs.searchBatch(queries, options);
    const exact = await place.docs.searchBatch(queries, { exact: true });
    const later = exact.flatMap((hits, at) =>
      hits.filter(({ id }) => id >= 4000).map(({ id }) => idsOf(found[at]).includes(id)),
    );
    atLeast(t, later.filter(Boolean).length / later.length, 0.8, 'the recall of later rows');

    const stats = (await place.docs.stats()).index;
    const docs = await place.reopen();
    t.deepEqual(await docs.searchBatch(queries, options), found);
    t.deepEqual((await docs.stats()).index, stats);
  });
}

for (const every of [2000, 100, 20]) {
  test(`dot meets recall by probing when one row in ${every} is 100 times longer`, async (t) => {
    const draw = clusters(3, 24, { count: 60, spread: 0.9 });
    const rows = drawRows(10_000, (id) => scaled(draw(), id % every === 7 ? 100 : 1));
    const { docs } = await indexedPlaceWith(t, rows, { metric: 'dot' });
    const [oracle, queries] = [new Oracle('dot', rows), times(100, draw)];
    for (const [k, recall] of [
      [10, 0.9],
      [10, 0.95],
      [50, 0.9],
    ]) {
      await probes(t, docs, queries[0], { k, recall });
      atLeast(t, await oracle.judge(docs, queries, { k, recall }), recall - 0.02, `recall@${k}`);
    }
  });
}
