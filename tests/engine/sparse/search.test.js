import test from 'ava';
import { driveClock } from '../../fixtures/clock.js';
import { createPlace, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { drawRows, Random, times } from '../../fixtures/random.js';
import { areNearest, storedForm } from '../../fixtures/sparse.js';

const sparse = (pairs) => ({
  indices: Object.keys(pairs).map(Number),
  values: Object.values(pairs),
});
const ranking = (hits) => hits.map(({ id, distance }) => [id, distance]);

async function placeWith(t, rows, options) {
  const place = await createPlace(t, { sparse: true, metric: 'dot', ...options });
  await place.docs.upsert(rows);
  return place;
}

const SIGNED = [
  { id: 'against', vector: sparse({ 1: -2, 9: 1 }), metadata: { n: 1 } },
  { id: 'apart', vector: sparse({ 5: 7 }) },
  { id: 'for', vector: sparse({ 1: 3, 4294967294: -1 }), metadata: { n: 2 } },
  { id: 'empty', vector: sparse({}) },
  { id: 'cancelled', vector: sparse({ 1: 1, 4294967294: 2 }) },
];
const QUERY = sparse({ 1: 2, 4294967294: -1 });

test('rows that share no coordinate score 0, and come before those with negative products', async (t) => {
  const { docs } = await placeWith(t, SIGNED);
  const due = [
    ['for', -7],
    ['apart', 0],
    ['empty', 0],
    ['cancelled', 0],
    ['against', 4],
  ];
  for (let k = 1; k <= 6; k++)
    t.deepEqual(ranking(await docs.search(QUERY, { k })), due.slice(0, k));
  t.deepEqual(ranking(await docs.search(QUERY, { maxDistance: 0 })), due.slice(0, 4));
  t.deepEqual(ranking(await docs.search(QUERY, { maxDistance: -1 })), due.slice(0, 1));
  t.deepEqual(ranking(await docs.search(sparse({}), { k: 2 })), [
    ['against', 0],
    ['apart', 0],
  ]);
});

test('a sparse search takes an id for its query, and includes vectors and metadata', async (t) => {
  const { docs } = await placeWith(t, SIGNED);
  t.deepEqual(await docs.search({ id: 'for' }, { k: 2, include: ['vector', 'metadata'] }), [
    { id: 'for', distance: -10, vector: storedForm(SIGNED[2].vector), metadata: { n: 2 } },
    { id: 'cancelled', distance: -1, vector: storedForm(SIGNED[4].vector), metadata: undefined },
  ]);
  await refuses(t, docs.search({ id: 'absent' }), 'NOT_FOUND');
  t.deepEqual(await docs.searchBatch([]), []);
  t.deepEqual(await docs.measureRecall([QUERY], { recall: 0.5 }), { recall: 1 });
});

test('new metadata keeps a sparse vector, and deletes take it out of the search', async (t) => {
  const { docs } = await placeWith(t, SIGNED);
  await docs.updateMetadata([{ id: 'against', metadata: { n: 3 } }]);
  t.is(await docs.delete({ filter: { n: 2 } }), 1);
  t.deepEqual(ranking(await docs.search(QUERY, { filter: { n: { $gt: 1 } } })), [['against', 4]]);
});

test('explain and stats count the lists and the postings', async (t) => {
  const { docs } = await placeWith(t, SIGNED);
  t.like(await docs.explain(QUERY, { filter: { n: { $gt: 0 } } }), {
    plan: { kind: 'exact' },
    estimates: { matchingRows: 2, selectivity: 0.4, recall: 1 },
    actual: { lists: 2, rows: 5, hits: 2 },
  });
  const described = { dimension: 2 ** 32 - 1, metric: 'dot', index: null };
  t.like(await docs.stats(), {
    ...described,
    rows: 5,
    sparse: { keepTop: null, lists: 4, postings: 7 },
  });
  await docs.delete(['against']);
  await docs.optimize();
  t.like(await docs.stats(), { rows: 4, deletedRows: 0, sparse: { lists: 3, postings: 5 } });
});

test('sparse products keep their order and size at any scale of the values', async (t) => {
  const tiny = 2 ** -100;
  const rows = [1, 3, 2].map((value, id) => ({ id, vector: sparse({ 0: value * tiny }) }));
  const { docs } = await placeWith(t, [...rows, { id: 3, vector: sparse({ 1: 2 ** 39 }) }]);
  t.deepEqual(ranking(await docs.search(sparse({ 0: tiny }), { k: 2 })), [
    [1, -3 * tiny * tiny],
    [2, -2 * tiny * tiny],
  ]);
  t.deepEqual(ranking(await docs.search(sparse({ 1: 2 ** 39 }), { k: 1 })), [[3, -(2 ** 78)]]);
});

test('a sparse vector may be reused as soon as the call returns', async (t) => {
  const { docs } = await placeWith(t, []);
  t.deepEqual(await docs.search(QUERY), []);
  const vector = { indices: Uint32Array.of(3), values: Float32Array.of(2) };
  const written = docs.upsert([{ id: 0, vector }]);
  vector.values[0] = 5;
  await written;
  const found = [docs.search(vector), docs.search(vector), docs.searchBatch([vector])];
  vector.indices[0] = 4;
  t.deepEqual(
    (await Promise.all(found)).flat(2).map(({ distance }) => distance),
    [-10, -10, -10],
  );
});

test('keepTop cuts rows and queries to their largest magnitudes, signs intact', async (t) => {
  const [random, dimension, keepTop] = [new Random(2), 32, 4];
  const rows = drawRows(200, () => random.vector(dimension));
  const cut = (values) => storedForm({ indices: times(dimension, (at) => at), values }, keepTop);
  const place = await placeWith(t, rows.slice(0, 100), { dimension, sparse: { keepTop } });
  const docs = await place.reopen();
  t.deepEqual(docs.sparse, { keepTop });
  const rest = rows.slice(100);
  await docs.load({
    ids: rest.map(({ id }) => id),
    vectors: new Float32Array(rest.flatMap(({ vector }) => [...vector])),
  });
  const kept = rows.map(({ id, vector }) => ({ id, vector: cut(vector), metadata: undefined }));
  t.deepEqual(await scanAll(docs), kept);
  const query = random.vector(dimension);
  areNearest(t, await docs.search(query, { k: 200 }), kept, cut(query), { k: 200 });

  await docs.upsert([{ id: 'ties', vector: sparse({ 1: 1, 2: -1, 3: 0, 4: 1, 5: -1, 6: -2 }) }]);
  t.deepEqual(
    (await docs.get(['ties']))[0].vector,
    storedForm(sparse({ 1: 1, 2: -1, 4: 1, 6: -2 })),
  );
});

test('without keepTop, a dense vector stands for all its values that are not zero', async (t) => {
  const { docs } = await placeWith(t, [{ id: 0, vector: [0, -2, 0, 3] }], { dimension: 4 });
  t.deepEqual((await docs.get([0]))[0].vector, storedForm(sparse({ 1: -2, 3: 3 })));
  t.deepEqual(await docs.searchBatch(Float32Array.of(1, 1, 1, 1, 0, 1, 0, 0)), [
    [{ id: 0, distance: -1 }],
    [{ id: 0, distance: 2 }],
  ]);
});

test.serial('sparse rows leave a window of time', async (t) => {
  const clock = driveClock(t);
  const place = await placeWith(t, SIGNED, { window: { ms: 30 } });
  clock.advance(60);
  t.deepEqual(await place.docs.search(QUERY), []);
  t.is(await (await place.reopen()).count(), 0);
});
