import test from 'ava';
import { createPlace, indexedPlaceWith, placeWith, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { idsOf, METRICS } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

/** Declares a test for a collection with no index, and one for a collection with `others` rows in one. */
function beforeAndAfterIndexing(title, body) {
  test(`${title}, with no index`, async (t) => body(t, await createPlace(t, { dimension: 2 }), 0));
  test(`${title}, with an index`, async (t) => {
    const draw = clusters(1, 2);
    const rows = drawRows(1200, () => draw().map((value) => 100 + 10 * value), 10_000);
    await body(t, await indexedPlaceWith(t, rows), rows.length);
  });
}

beforeAndAfterIndexing('the last write to an id wins', async (t, place, others) => {
  const write = (id, value) => ({ id, vector: [value, value] });
  await place.docs.upsert([{ ...write('a', 0), metadata: { old: true } }]);
  await place.docs.upsert([write('a', 9)]);
  await place.docs.upsert([write('b', 0), write('b', 9)]);
  await Promise.all([place.docs.upsert([write('c', 0)]), place.docs.upsert([write('c', 9)])]);
  for (let round = 0; round < 2; round++, await place.reopen()) {
    t.is(await place.docs.count(), others + 3);
    t.is(await place.docs.count({ old: true }), 0);
    const hits = await place.docs.search([0, 0], { k: 3, probes: 1 });
    t.deepEqual(idsOf(hits).sort(), ['a', 'b', 'c']);
    t.true(hits.every(({ distance }) => distance > 12));
  }
});

beforeAndAfterIndexing(
  'rows added after deleting and reopening are distinct',
  async (t, place, others) => {
    await place.docs.upsert(drawRows(10, (at) => [at, 0]));
    t.is(await place.docs.delete([3, 9, 9, 77, '4']), 2);
    const docs = await place.reopen();
    await docs.upsert(drawRows(2, (at) => [at, 0], 10));
    t.is(await docs.count(), others + 10);
    t.deepEqual(idsOf(await docs.search([-1, 0])), [0, 1, 2, 4, 5, 6, 7, 8, 10, 11]);
    t.deepEqual(
      (await docs.get([2, 3, 'absent', 11, 2])).map((row) => row?.vector[0]),
      [2, undefined, undefined, 11, 2],
    );
  },
);

beforeAndAfterIndexing('ids come back as they were given', async (t, place) => {
  const ids = [1, '1', 0, '', -5, Number.MAX_SAFE_INTEGER, Number.MIN_SAFE_INTEGER, '__proto__'];
  ids.push('2637283987631399372', '\0', '\ufeffa', 'é', 'e\u0301', '日本語😀', '😀'.repeat(256));
  await place.docs.upsert(ids.map((id, at) => ({ id, vector: [at, 0] })));
  const docs = await place.reopen();
  t.deepEqual(idsOf(await docs.get(ids)), ids);
  t.deepEqual(idsOf(await docs.search([-1, 0], { k: ids.length })), ids);
  t.deepEqual(
    (
      await docs.searchBatch(
        [
          [-1, 0],
          [-2, 0],
        ],
        { k: ids.length },
      )
    ).map(idsOf),
    [ids, ids],
  );
  t.deepEqual(idsOf(await scanAll(docs, { filter: { $id: { $in: ids } } })), ids);
  t.is((await docs.get([-0]))[0].id, 0);
});

beforeAndAfterIndexing('metadata is replaced for all rows or none', async (t, { docs }) => {
  await docs.upsert([1, 2].map((id) => ({ id, vector: [id, 0], metadata: { a: id } })));
  const updates = [
    { id: 1, metadata: { b: 1 } },
    { id: 2, metadata: undefined },
  ];
  await refuses(t, docs.updateMetadata([...updates, { id: 3, metadata: {} }]), 'NOT_FOUND', /id 3/);
  t.is(await docs.count({ a: { $exists: true } }), 2);
  t.deepEqual(await docs.updateMetadata(updates), { count: 2 });
  t.is(await docs.count({ a: { $exists: true } }), 0);
  t.like(await docs.search([0, 0], { k: 2, include: ['metadata'] }), updates);
  t.deepEqual((await docs.get([2]))[0].vector, Float32Array.of(2, 0));
});

for (const metric of METRICS) {
  test(`vectors come back bit for bit under ${metric}`, async (t) => {
    const random = new Random(2);
    const pageKinds = [
      () => random.below(256),
      () => random.below(256) - 128,
      () => random.below(2048) / 64,
      () => random.pick([-0, 0, 1, 255]),
      () => random.pick([2 ** -24, 65504, -0, 0.5]),
      () => random.pick([2 ** -25, 65536, 256, 1]),
      () => random.pick([1e-45, -1e-40, 3.4e38, -3.4e38, -0, 0.1]),
    ];
    const rows = drawRows(1900, (at) => Float32Array.of(1, ...times(7, pageKinds[(at >> 8) % 7])));
    const place = await createPlace(t, { dimension: 8, metric });
    for (let first = 0; first < rows.length; first += 100)
      await place.docs.upsert(rows.slice(first, first + 100));
    const bits = (some) => Buffer.concat(some.map(({ vector }) => new Uint8Array(vector.buffer)));
    t.true(bits(await place.docs.get(idsOf(rows))).equals(bits(rows)));
    await place.docs.delete(idsOf(rows.splice(0, 130)));
    await place.docs.optimize();
    t.true(bits(await scanAll(await place.reopen())).equals(bits(rows)));
  });
}

test('metadata comes back unchanged', async (t) => {
  const metadata = {
    numbers: [0, -1, 0.1, 2 ** 31, -(2 ** 31) - 1, 2 ** 53, 1e300, 5e-324],
    dates: [-8.64e15, -1001, -1, 0, 1, 2 ** 32 * 1000, 2 ** 34 * 1000 + 1, 8.64e15].map(
      (time) => new Date(time),
    ),
    texts: ['', '\0', '😀', '\ufeff', `\ufeff${'é'.repeat(200)}`, 'x'.repeat(70_000)],
    nested: [[], {}, [[null, true]], { a: { b: false } }],
    wide: Object.fromEntries(times(300, (at) => [`key${at}`, at])),
  };
  const place = await placeWith(t, [
    { id: 1, vector: [0], metadata: { ...metadata, left: undefined } },
  ]);
  t.deepEqual((await (await place.reopen()).get([1]))[0].metadata, metadata);
});

test('rows and columns of any numeric type mean the same', async (t) => {
  const { docs } = await createPlace(t, { dimension: 2 });
  await docs.upsert([{ id: 0, vector: Uint8Array.of(1, 2) }]);
  await docs.upsert({ ids: Int32Array.of(1, 2), vectors: Float64Array.of(1, 2, 1, 2) });
  await docs.upsert({
    ids: [3, 4],
    vectors: [[1, 2], Int16Array.of(1, 2)],
    metadata: [undefined, { a: 1 }],
  });
  await docs.upsert({ ids: [5], vectors: Float32Array.of(9, 1, 2, 9).subarray(1, 3) });
  t.deepEqual(await docs.upsert([]), { count: 0 });
  t.deepEqual(await docs.upsert({ ids: [], vectors: new Float32Array() }), { count: 0 });
  t.deepEqual(
    await scanAll(docs),
    times(6, (id) => ({
      id,
      vector: Float32Array.of(1, 2),
      metadata: id === 4 ? { a: 1 } : undefined,
    })),
  );
  t.deepEqual(
    [await docs.get([]), await docs.delete([]), await docs.delete(Uint8Array.of(5))],
    [[], 0, 1],
  );
});

test('the caller may reuse its arguments as soon as a call returns', async (t) => {
  const { docs } = await createPlace(t, { dimension: 1 });
  const [ids, vector, metadata, filter] = [
    [0],
    new Float32Array(1),
    { tags: [0] },
    { tags: { $in: [0] } },
  ];
  const each = (call) =>
    Promise.all(
      times(5, (at) => {
        ids[0] = vector[0] = metadata.tags[0] = filter.tags.$in[0] = at;
        return call(at);
      }),
    );
  await each((id) =>
    id % 2
      ? docs.upsert([{ id, vector, metadata }])
      : docs.upsert({ ids, vectors: vector, metadata: [metadata] }),
  );
  const expected = times(5, (id) => ({
    id,
    vector: Float32Array.of(id),
    metadata: { tags: [id] },
  }));
  t.deepEqual((await each(() => docs.get(ids))).flat(), expected);
  for (const search of [
    () => docs.search(vector, { k: 1 }),
    () => docs.search([0], { filter }),
    () => docs.searchBatch(vector, { k: 1 }),
  ])
    t.deepEqual(idsOf((await each(search)).flat(2)), idsOf(expected));
  t.deepEqual(await each(() => docs.delete(ids)), [1, 1, 1, 1, 1]);
});

test('a collection too large to keep in memory unindexed is still searched exactly', async (t) => {
  const dimension = 4096;
  const vectors = new Float32Array(2100 * dimension);
  for (let row = 0; row < 2100; row++) vectors[row * dimension + 5] = row;
  const place = await createPlace(t, { dimension });
  await place.docs.load({ ids: times(2100, (id) => id), vectors });
  for (let round = 0; round < 2; round++, await place.reopen()) {
    t.like(await place.docs.explain({ id: 0 }), { plan: { kind: 'exact', source: 'disk' } });
    t.deepEqual(idsOf(await place.docs.search({ id: 2099 }, { k: 2 })), [2099, 2098]);
  }
});
