import test from 'ava';
import { indexedPlaceWith, placeWith, scanAll } from '../../fixtures/database.js';
import { atLeast } from '../../fixtures/expectations.js';
import { passes } from '../../fixtures/naive-filter.js';
import { distance, idsOf, METRICS, Oracle, RERANKS } from '../../fixtures/neighbours.js';
import { randomFilter, randomMetadata } from '../../fixtures/random-filter.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

test('each rule of filters picks the rows that it says', async (t) => {
  const metadata = {
    none: undefined,
    nil: { a: null },
    one: { a: 1 },
    text: { a: '1' },
    date: { a: new Date(1) },
    empty: { a: [] },
    wide: { a: [0, [10]] },
    object: { a: { b: 1 } },
    objects: { a: [{ b: 2 }, [{ b: [3] }]] },
  };
  const all = Object.keys(metadata);
  const allBut = (...ids) => all.filter((id) => !ids.includes(id));
  const rows = all.map((id) => ({ id, vector: [0], metadata: metadata[id] }));
  const { docs } = await placeWith(t, rows);
  for (const [filter, ids] of [
    [{ a: 1 }, ['one']],
    [{ a: new Date(1) }, ['date']],
    [{ a: null }, ['none', 'nil']],
    [{ a: { $in: [null, 10] } }, ['none', 'nil', 'wide']],
    [{ a: { $ne: 0 } }, allBut('wide')],
    [{ a: { $nin: [null, '1'] } }, allBut('none', 'nil', 'text')],
    [{ a: { $gt: 4, $lt: 6 } }, ['wide']],
    [{ a: { $gte: '' } }, ['text']],
    [{ a: { $not: { $gt: 0 } } }, allBut('one', 'wide')],
    [{ a: { $exists: true } }, allBut('none')],
    [{ 'a.b': { $in: [1, 3] } }, ['object', 'objects']],
    [{ 'a.0': 0 }, []],
    [{ $id: { $in: ['one', 'nil', 'absent'], $ne: 'nil' } }, ['one']],
    [{ $and: [] }, all],
    [{ $or: [] }, []],
    [{ $not: {} }, []],
  ]) {
    t.deepEqual(idsOf(await scanAll(docs, { filter })), ids, JSON.stringify(filter));
    t.deepEqual(idsOf(rows.filter((row) => passes(row, filter))), ids);
  }
});

test('random filters agree with a naive evaluator through writes, compaction and reopening', async (t) => {
  const [random, draw] = [new Random(1), clusters(1, 6)];
  const make = (count, first) =>
    drawRows(count, draw, first).map((row) => ({ ...row, metadata: randomMetadata(random) }));
  let rows = make(4600, 0);
  const place = await placeWith(t, rows);
  const nextFilter = () => randomFilter(random, () => random.below(5000));

  const compare = async (filters) => {
    const { docs } = place;
    for (let round = 0; round < filters; round++) {
      const filter = nextFilter();
      const matching = rows.filter((row) => passes(row, filter));
      t.is(await docs.count(filter), matching.length, JSON.stringify(filter));
      if (round % 10 > 0) continue;
      t.is(idsOf(await scanAll(docs, { filter })).join(), idsOf(matching).join());
      const [oracle, query] = [new Oracle('l2', matching), draw()];
      oracle.check(query, await docs.search(query, { filter }), 10);
      await oracle.judge(docs, [query, draw()], { filter, probes: 1, k: 30 });
    }
  };
  const write = async (first) => {
    const added = make(300, first);
    await place.docs.upsert(added);
    const filter = { $and: [nextFilter(), { flat: { $lt: 2 } }] };
    rows = [...rows.filter(({ id }) => id < first || id >= first + 300), ...added];
    const kept = rows.filter((row) => !passes(row, filter));
    t.is(await place.docs.delete({ filter }), rows.length - kept.length);
    rows = kept;
  };

  await compare(60);
  await write(4450);
  await compare(20);
  await place.reopen();
  await write(100);
  await compare(30);
  await place.docs.optimize();
  t.is((await place.docs.stats()).deletedRows, 0);
  await compare(20);
  await write(4700);
  await place.reopen();
  await compare(30);
});

for (const rerank of RERANKS) {
  test(`a filter matching the 12 farthest rows gives them all, with rerank ${rerank}`, async (t) => {
    const draw = clusters(2, 8);
    const [drawn, query] = [drawRows(5000, draw), draw()];
    const limit = new Oracle('l2', drawn).distances(query).at(-12);
    const rows = drawn.map((row) => ({
      ...row,
      metadata: { far: distance('l2', query, row.vector) >= limit },
    }));
    const { docs } = await placeWith(t, rows, { index: { rerank } });
    const oracle = new Oracle(
      'l2',
      rows.filter(({ metadata }) => metadata.far),
    );
    for (let round = 0; round < 2; round++) {
      for (const options of [{ k: 10 }, { k: 20 }, { k: 10, probes: 1 }, { k: 20, probes: 1 }]) {
        const hits = await docs.search(query, { ...options, filter: { far: true } });
        t.is(hits.length, Math.min(options.k, 12));
        oracle.check(query, hits, options.k, Infinity);
      }
      await docs.optimize();
    }
  });
}

for (const metric of METRICS) {
  test(`under ${metric}, every plan for a filter gives full results at the recall asked for`, async (t) => {
    const [draw, random] = [clusters(3, 24, { count: 40, spread: 0.8 }), new Random(3)];
    const rows = drawRows(10_000, draw).map((row) => ({
      ...row,
      metadata: { lot: random.uniform(), side: row.vector[0] },
    }));
    const { docs } = await indexedPlaceWith(t, rows, { metric });
    const queries = times(600, draw)
      .filter((query) => query[0] < -0.5)
      .slice(0, 80);
    const plans = new Set();
    const filters = [0.9, 0.5, 0.1, 0.01, 0.002].map((share) => ({ lot: { $lt: share } }));
    for (const filter of [...filters, { side: { $gt: 0 } }, { side: { $gt: 1.2 } }]) {
      const oracle = new Oracle(
        metric,
        rows.filter((row) => passes(row, filter)),
      );
      const notePlan = async () => {
        const { plan } = await docs.explain(queries[0], { filter });
        plans.add(plan.filter ?? plan.kind);
      };
      await notePlan();
      oracle.check(queries[0], await docs.search(queries[0], { filter }), 10);
      atLeast(
        t,
        await oracle.judge(docs, queries, { filter }),
        0.93,
        `recall with ${JSON.stringify(filter)}`,
      );
      await notePlan();
    }
    t.deepEqual([...plans].sort(), ['exact', 'masked', 'packed']);
  });
}

test('keys that mean something to JavaScript are stored and filtered like any other', async (t) => {
  const metadata = {
    constructor: 2,
    toJSON: 3,
    toString: { valueOf: 'x' },
    length: 1,
    '': 4,
    then: 5,
  };
  const { docs } = await placeWith(t, [
    { id: 1, vector: [0], metadata },
    { id: 2, vector: [0], metadata: {} },
  ]);
  t.is(JSON.stringify((await docs.get([1]))[0].metadata), JSON.stringify(metadata));
  for (const filter of [{ constructor: 2 }, { toJSON: 3 }, { 'toString.valueOf': 'x' }, { '': 4 }])
    t.is(await docs.count(filter), 1);
  t.is(await docs.count({ constructor: { $exists: true } }), 1);
  t.is(await docs.count({ hasOwnProperty: { $exists: true } }), 0);
});

test('more filters than are remembered can be used at once, and again', async (t) => {
  const rows = drawRows(200, (at) => [at]).map((row) => ({ ...row, metadata: { n: row.id } }));
  const { docs } = await placeWith(t, rows);
  for (let round = 0; round < 2; round++) {
    const searches = times(200, (n) => docs.search([0], { k: 1, filter: { n: { $gte: n } } }));
    t.deepEqual(idsOf((await Promise.all(searches)).flat()), idsOf(rows));
  }
});

/** Each row has its first coordinate as `x`, and a number below 100 that is blind to position as `n`. */
async function clusteredPlace(t, metric, shape) {
  const draw = clusters(1, 64, shape);
  const rows = drawRows(30_000, draw).map((row) => ({
    ...row,
    metadata: { x: row.vector[0], n: row.id % 100 },
  }));
  const { docs } = await indexedPlaceWith(t, rows, { metric });
  return { docs, rows, draw };
}

test('new tight filters give their recall when the matches lie away from the query', async (t) => {
  const { docs, rows, draw } = await clusteredPlace(t, 'cosine', { count: 200, spread: 0.6 });
  const edges = Float32Array.from(rows, ({ metadata }) => metadata.x).sort();
  let sum = 0;
  for (let round = 0; round < 10; round++) {
    const filter = { x: { $lt: edges[1000 + round] } };
    sum += (await docs.measureRecall(times(20, draw), { k: 100, filter })).recall;
  }
  atLeast(t, sum / 10, 0.95);
});

test('a reused filter gives its recall when each cluster has fewer than k matches', async (t) => {
  const { docs, draw } = await clusteredPlace(t, 'l2', { count: 50, spread: 1 });
  const { recall } = await docs.measureRecall(times(500, draw), { filter: { n: 7 } });
  atLeast(t, recall, 0.95);
});
