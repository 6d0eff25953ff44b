import test from 'ava';
import { openDatabase, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { times } from '../../fixtures/random.js';

const GOOD = { indices: [1], values: [1] };

const BAD_VECTORS = [
  [{ indices: [1, 2], values: [1] }, 'INVALID_VECTOR', /equal length/],
  [{ indices: [1] }, 'INVALID_VECTOR', /equal length/],
  [{ indices: [2, 1, 2], values: [1, 1, 1] }, 'INVALID_VECTOR', /index 2 twice/],
  ...[-1, 1.5, NaN, '1', 1n].map((index) => [
    { indices: [index], values: [1] },
    'INVALID_VECTOR',
    /whole numbers/,
  ]),
  ...[NaN, Infinity, 1e13, '1', null].map((value) => [
    { indices: [1], values: [value] },
    'INVALID_VECTOR',
    /position 0/,
  ]),
  [{ indices: [100], values: [1] }, 'DIMENSION_MISMATCH', /index 100/],
  [{ indices: [2 ** 32], values: [1] }, 'DIMENSION_MISMATCH', /index 4294967296/],
  [[1, 2, 3], 'DIMENSION_MISMATCH', /3 values/],
  [{ ...GOOD, size: 3 }, 'INVALID_ARGUMENT', /"size"/],
  [{ indices: new Array(2 ** 31), values: new Array(2 ** 31) }, 'LIMIT_EXCEEDED', /65536/],
  ...[null, undefined, 'text', new Map()].map((vector) => [
    vector,
    'INVALID_VECTOR',
    /indices, values/,
  ]),
];

test('a bad sparse vector is refused by every call, and its batch changes nothing', async (t) => {
  const docs = await (
    await openDatabase(t)
  ).createCollection('docs', { sparse: true, dimension: 100 });
  for (const [vector, code, message] of BAD_VECTORS) {
    const rows = [
      { id: 'a', vector: GOOD },
      { id: 'b', vector },
    ];
    await refuses(t, docs.upsert(rows), code, message);
    await refuses(t, docs.load({ ids: [1, 2], vectors: [GOOD, vector] }), code, message);
    await refuses(t, docs.search(vector), code, message);
    await refuses(t, docs.searchBatch([GOOD, vector]), code, message);
  }
  await refuses(
    t,
    docs.upsert([{ id: 'b', vector: [] }]),
    'DIMENSION_MISMATCH',
    /row 0 \(id "b"\)/,
  );
  await refuses(t, docs.upsert({ ids: [1, 2], vectors: [GOOD] }), 'INVALID_ARGUMENT', /2 ids/);
  await refuses(t, docs.searchBatch(GOOD), 'INVALID_ARGUMENT', /array/);
  await refuses(t, docs.searchBatch(new Float32Array(150)), 'DIMENSION_MISMATCH');
  await refuses(t, docs.searchBatch(new Array(2 ** 31)), 'LIMIT_EXCEEDED');
  await refuses(t, docs.upsert(new Array(2 ** 31)), 'LIMIT_EXCEEDED');
  await refuses(t, docs.updateMetadata(new Array(2 ** 31)), 'LIMIT_EXCEEDED');
  await refuses(t, docs.updateMetadata([{ id: 'a', metadata: {} }]), 'NOT_FOUND');
  t.deepEqual(await scanAll(docs), []);
});

test('a sparse vector of the greatest length is stored and found', async (t) => {
  const docs = await (await openDatabase(t)).createCollection('docs', { sparse: true });
  const vector = { indices: times(65_536, (at) => 65_535 * at), values: times(65_536, () => 1) };
  await docs.upsert(times(6, (id) => ({ id, vector })));
  t.deepEqual(await docs.search(vector, { k: 1 }), [{ id: 0, distance: -65_536 }]);
});

test('options that only a dense collection has are refused for a sparse one', async (t) => {
  const db = await openDatabase(t);
  for (const [options, code, message] of [
    [{ metric: 'cosine' }, 'INVALID_ARGUMENT', /"dot"/],
    [{ index: { lists: 4 } }, 'INVALID_ARGUMENT', /^index/],
    [{ storeVectors: false }, 'INVALID_ARGUMENT', /^storeVectors/],
    [{ dimension: 0 }, 'INVALID_ARGUMENT', /dimension/],
    [{ dimension: 2 ** 32 }, 'LIMIT_EXCEEDED', /4294967295/],
    [{ sparse: 'yes' }, 'INVALID_ARGUMENT', /sparse must be/],
    [{ sparse: { keepTop: 0 } }, 'INVALID_ARGUMENT', /keepTop/],
    [{ sparse: { keepTop: 65_537 } }, 'LIMIT_EXCEEDED', /keepTop/],
  ])
    await refuses(t, db.createCollection('docs', { sparse: true, ...options }), code, message);
  t.deepEqual(await db.listCollections(), []);

  const docs = await db.createCollection('docs', { sparse: true });
  await refuses(t, docs.search(GOOD, { probes: 2 }), 'INVALID_ARGUMENT', /^probes/);
  await refuses(t, docs.searchBatch([GOOD], { candidates: 20 }), 'INVALID_ARGUMENT', /^candidates/);
  await refuses(t, docs.optimize({ sampleQueries: [GOOD] }), 'INVALID_ARGUMENT', /^sampleQueries/);
  await refuses(t, docs.search(GOOD, { signal: AbortSignal.abort() }), 'ABORTED');
});

test('a sparse collection and a dense one are never taken for each other', async (t) => {
  const db = await openDatabase(t);
  const [denseOptions, sparseOptions] = [
    { dimension: 1, metric: 'dot' },
    { dimension: 1, sparse: true },
  ];
  const dense = await db.createCollection('dense', denseOptions);
  const sparse = await db.createCollection('sparse', sparseOptions);
  t.deepEqual([dense.sparse, sparse.sparse], [null, { keepTop: null }]);
  t.is(await db.createCollection('sparse', { ...sparseOptions, ifNotExists: true }), sparse);
  t.is(await db.collection('sparse', { sparse: true }), sparse);
  for (const [name, options] of [
    ['dense', sparseOptions],
    ['sparse', denseOptions],
    ['sparse', { sparse: true }],
    ['sparse', { dimension: 1, sparse: { keepTop: 1 } }],
  ])
    await refuses(
      t,
      db.createCollection(name, { ...options, ifNotExists: true }),
      'ALREADY_EXISTS',
    );
  await refuses(t, db.collection('dense', { sparse: true }), 'INVALID_ARGUMENT', /holds dense/);
  await refuses(t, db.collection('sparse', { sparse: false }), 'INVALID_ARGUMENT', /holds sparse/);
  await refuses(t, dense.upsert([{ id: 0, vector: GOOD }]), 'INVALID_VECTOR', /sparse: true/);
  await db.dropCollection('sparse');
  await refuses(t, sparse.search(GOOD), 'CLOSED');
});
