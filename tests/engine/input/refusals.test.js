// Each table lists calls that must fail with one code, and what the message must name.
import test from 'ava';
import { open } from 'nearlist';
import { indexedPlaceWith, placeWith, scanAll, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

const GOOD = { id: 'good', vector: [1, 2] };
const nest = (depth, wrap, core) => (depth === 0 ? core : wrap(nest(depth - 1, wrap, core)));
const cyclic = (key) => {
  const value = {};
  return Object.assign(value, { [key]: value });
};

const upsert = (row) => (docs) => docs.upsert([GOOD, { ...GOOD, id: 'bad', ...row }]);
const search = (options) => (docs) => docs.search([1, 2], options);
const create = (options) => (_, db) =>
  db.createCollection('new', { dimension: 2, metric: 'l2', ...options });
const filtered = (filter, message) => [
  [(docs) => docs.count(filter), message],
  [(docs) => docs.delete({ filter }), message],
  [(docs) => scanAll(docs, { filter }), message],
  [search({ filter }), message],
  [(docs) => docs.searchBatch([[1, 2]], { filter }), message],
];
const asVector = (vector, message) => [
  [upsert({ vector }), new RegExp(`row 1 \\(id "bad"\\).*${message}`)],
  [(docs) => docs.search(vector), new RegExp(message)],
  [(docs) => docs.explain(vector), new RegExp(message)],
  [(docs) => docs.searchBatch([[1, 2], vector]), new RegExp(`query 1.*${message}`)],
  [(docs) => docs.optimize({ sampleQueries: [[1, 2], vector] }), new RegExp(message)],
];

const REFUSALS = {
  INVALID_VECTOR: [
    ...[NaN, Infinity, -Infinity, 1e39, '2', null, undefined, 2n].flatMap((value) =>
      asVector([1, value], 'coordinate 1'),
    ),
    ...[
      [0, -0],
      [1e-60, 0],
    ].flatMap((vector) => asVector(vector, 'all zeros')),
    ...[undefined, null, 'ab', 5, { length: 2 }, new BigInt64Array(2), new ArrayBuffer(8)].flatMap(
      (vector) => asVector(vector, 'Float32Array'),
    ),
    [
      (docs) => docs.upsert({ ids: [1, 2], vectors: Float64Array.of(1, 2, 1e39, 4) }),
      /row 1.*coordinate 0/,
    ],
  ],
  DIMENSION_MISMATCH: [
    ...asVector([1, 2, 3], '3 values.*"docs" holds 2'),
    ...asVector(new Float32Array(), '0 values'),
    [(docs) => docs.upsert({ ids: [1], vectors: new Float32Array(4) }), /1 ids.*2 vectors/],
    [(docs) => docs.searchBatch(new Float32Array(3)), /3 values/],
  ],
  INVALID_ARGUMENT: [
    ...[undefined, null, 1.5, NaN, true, {}, ['a'], Symbol('id'), '\ud800'].flatMap((id) => [
      [upsert({ id }), /id of row 1/],
      [(docs) => docs.get([1, id]), /ids\[1\]/],
      [(docs) => docs.delete([1, id]), /ids\[1\]/],
      [(docs) => docs.search({ id }), /id of the query/],
    ]),
    ...[Number('2637283987631399372'), 2 ** 53, 5n].map((id) => [upsert({ id }), /as a string/]),
    ...[undefined, null, 5, 'rows', GOOD, [null], [[1, 2]], new Array(2)].map((rows) => [
      (docs) => docs.upsert(rows),
    ]),
    ...[undefined, null, 5, 'ids', {}, new Set([1])].flatMap((ids) => [
      [(docs) => docs.get(ids)],
      [(docs) => docs.delete(ids)],
    ]),
    ...[undefined, 5, 'rows', {}, new Float32Array(2), [5]].map((source) => [
      (docs) => docs.load(source),
    ]),
    [upsert({ meta: {} }), /"meta" is unknown in row 1/],
    [(docs) => docs.upsert({ ids: [1, 2], vectors: [[1, 2]] }), /2 ids/],
    [(docs) => docs.upsert({ ids: [1], vectors: [1, 2] }), /array of vectors/],
    [(docs) => docs.upsert({ ids: [1], vectors: [[1, 2]], metadata: [] }), /metadata/],
    [(docs) => docs.updateMetadata([{ id: 1 }]), /no metadata key/],
    [(docs) => docs.updateMetadata({ id: 1, metadata: {} }), /array/],
    ...[5, 'text', [], new Date(), new Map()].map((metadata) => [
      upsert({ metadata }),
      /plain object/,
    ]),
    ...[NaN, 1n, undefined, () => 1, new Date(NaN), new Set(), Buffer.alloc(1), /a/, '\udc00'].map(
      (value) => [upsert({ metadata: { a: [0, value] } }), /metadata\.a\[1\] of row 1/],
    ),
    ...['$a', 'a.b', '__proto__', '\ud800'].map((key) => [
      upsert({ metadata: { a: { [key]: 1 } } }),
      /metadata\.a .*key/,
    ]),
    ...Object.entries({
      k: [0, -1, 1.5, '3', NaN, null],
      recall: [0, 1.01, 95, '0.9', NaN],
      probes: [0, 1.5],
      candidates: [0, 9],
      exact: [1, 'true'],
      maxDistance: [NaN, '1'],
      include: ['metadata', ['id']],
      signal: [{}, null],
      topK: [3],
    }).flatMap(([name, values]) =>
      values.map((value) => [search({ [name]: value }), new RegExp(name)]),
    ),
    ...[5, null, [], { exact: true, recall: 0.9 }, { probes: 1, recall: 0.9 }].map((options) => [
      search(options),
    ]),
    [(docs) => docs.measureRecall([]), /at least one/],
    [(docs) => docs.optimize({ sampleQueries: [] }), /at least 50/],
    [(docs) => docs.optimize({ onProgress: 1 }), /onProgress/],
    [(docs) => docs.optimize({ force: true }), /"force"/],
    [(docs) => docs.load([GOOD], { batchSize: 1 }), /"batchSize"/],
    [(docs) => docs.delete({ where: {} }), /"where"/],
    [(docs) => scanAll(docs, { limit: 1 }), /"limit"/],
    ...[null, 5, 'a = 1', [], new Map()].flatMap((filter) => filtered(filter, /filter must be/)),
    ...filtered({ a: undefined }, /filter\.a is undefined/),
    ...filtered({ a: [1] }, /filter\.a .*\$in/),
    ...filtered({ a: {} }, /filter\.a has no operator/),
    ...filtered({ a: { b: 1 } }, /filter\.a .*dotted path/),
    ...filtered({ $gt: 1 }, /"\$gt"/),
    ...filtered({ $and: {} }, /filter\.\$and must be an array/),
    ...filtered({ $or: [{}, { a: { $regex: 'x' } }] }, /filter\.\$or\[1\]\.a .*\$regex/),
    ...filtered({ $not: { a: { $in: [1, NaN] } } }, /filter\.\$not\.a\.\$in\[1\]/),
    ...filtered({ a: { $nin: 1 } }, /filter\.a\.\$nin/),
    ...filtered({ a: { $gt: null } }, /filter\.a\.\$gt/),
    ...filtered({ a: { $exists: 1 } }, /filter\.a\.\$exists/),
    ...filtered({ $id: { $gt: 1 } }, /filter\.\$id/),
    ...filtered({ $id: { $in: [1.5] } }, /filter\.\$id\.\$in\[0\]/),
    ...filtered(JSON.parse('{"__proto__": 1}'), /__proto__/),
    ...filtered({ 'a.__proto__.b': 1 }, /__proto__/),
    ...[0, 1.5, '2', undefined].map((dimension) => [create({ dimension }), /dimension/]),
    ...['euclidean', undefined].map((metric) => [create({ metric }), /metric.*"l2"/]),
    ...[
      { lists: 0 },
      { codebooks: 3 },
      { bits: 3 },
      { bits: 9 },
      { rerank: 'f64' },
      { quantizer: 'x' },
      { nlist: 1 },
    ].map((index) => [create({ index }), new RegExp(Object.keys(index)[0])]),
    [create({ dimensions: 2 }), /"dimensions"/],
    ...['', 5, undefined, '\ud800'].map((name) => [(_, db) => db.collection(name), /name/]),
  ],
  LIMIT_EXCEEDED: [
    [upsert({ id: 'é'.repeat(513) }), /1024 bytes/],
    [upsert({ metadata: { a: 'é'.repeat(140_000) } }), /262144 bytes/],
    [upsert({ metadata: { a: new Array(2 ** 31) } }), /262144 bytes/],
    [upsert({ metadata: nest(30, (inner) => ({ a: inner, b: inner }), 1) }), /262144 bytes/],
    [upsert({ metadata: nest(33, (a) => ({ a }), 1) }), /32 deep/],
    [upsert({ metadata: cyclic('a') }), /holds itself/],
    [(docs) => docs.upsert(new Array(1_000_001)), /load\(\)/],
    [(docs) => docs.get(new Array(1_000_001)), /1000000/],
    [(docs) => docs.delete(new Uint8Array(1_000_001)), /1000000/],
    [(docs) => docs.searchBatch(new Array(2 ** 31)), /1000000/],
    [(docs) => docs.searchBatch(new Float32Array(1e6).fill(1), { k: 21 }), /10000000/],
    [(docs) => docs.optimize({ sampleQueries: new Float32Array(200_002).fill(1) }), /100000/],
    [search({ k: 100_001 }), /100000/],
    [search({ candidates: 1_000_001 }), /1000000/],
    ...filtered(
      nest(32, ($not) => ({ $not }), {}),
      /filter\.\$not.*32 deep/,
    ),
    ...filtered(cyclic('$not'), /holds itself/),
    ...filtered({ a: cyclic('$not') }, /filter\.a\.\$not.*holds itself/),
    ...filtered({ $or: times(1000, (a) => ({ a })) }, /filter\.\$or\[999\].*1000 conditions/),
    ...filtered({ a: { $in: new Array(1_000_001) } }, /filter\.a\.\$in.*1000000 values/),
    ...filtered(
      { a: { $in: new Array(65).fill('x'.repeat(1 << 20)) } },
      /filter\.a\.\$in\[64\].*bytes/,
    ),
    ...filtered({ ['a'.repeat(1025)]: 1 }, /1024 bytes/),
    [create({ dimension: 16_385 }), /16384/],
    [create({ index: { lists: 65_537 } }), /65536/],
    [create({ dimension: 5000, index: { codebooks: 4097 } }), /4096/],
    [(_, db) => db.collection('n'.repeat(256)), /255 bytes/],
  ],
};

for (const [code, refusals] of Object.entries(REFUSALS)) {
  for (const [state, makePlace, count] of [
    ['no index', placeWith, 30],
    ['an index', indexedPlaceWith, 1000],
  ]) {
    test(`with ${state}, ${code} names the fault and changes nothing`, async (t) => {
      const { db, docs } = await makePlace(t, drawRows(count, clusters(1, 2)), {
        metric: 'cosine',
      });
      const observe = async () => [
        await docs.stats(),
        await docs.search([1, 2]),
        await db.listCollections(),
      ];
      const before = await observe();
      for (const [call, message] of refusals) await refuses(t, call(docs, db), code, message);
      t.deepEqual(await observe(), before);
    });
  }
}

test('open refuses a bad path or option', async (t) => {
  const folder = await temporaryFolder(t);
  for (const path of [undefined, '', 5, 'a\0b'])
    await refuses(t, open(path), 'INVALID_ARGUMENT', /path/);
  for (const options of [{ threads: 0 }, { durability: 'async' }, { device: 'gpu' }, { thread: 1 }])
    await refuses(
      t,
      open(folder, options),
      'INVALID_ARGUMENT',
      new RegExp(Object.keys(options)[0]),
    );
  await refuses(t, open(folder, { threads: 257 }), 'LIMIT_EXCEEDED', /256/);
});

test('without a GPU, device "cuda" is refused with the reason, and the CPU still serves', async (t) => {
  // This hides any that the machine has.
  process.env.CUDA_VISIBLE_DEVICES = '-1';
  const folder = await temporaryFolder(t);
  const reason = /is not installed|NO_DEVICE|STUB_LIBRARY|the kernels need/;
  await refuses(t, open(folder, { device: 'cuda' }), 'DEVICE_UNAVAILABLE', reason);
  const db = await open(folder, { device: 'cpu' });
  const docs = await db.createCollection('docs', { dimension: 1, metric: 'l2' });
  t.deepEqual((await docs.stats()).device, { kind: 'cpu' });
  t.is((await docs.explain([1])).actual.device, 'cpu');
  await db.close();
});

test('a batch of more than 256 MiB is refused', async (t) => {
  const vector = new Float32Array(16_384);
  const { docs } = await placeWith(t, [{ id: 0, vector }]);
  await refuses(t, docs.upsert(times(4097, (id) => ({ id, vector }))), 'LIMIT_EXCEEDED', /256 MiB/);
  const metadata = { text: 'x'.repeat(100_000) };
  await refuses(
    t,
    docs.upsert(times(4096, (id) => ({ id, vector, metadata }))),
    'LIMIT_EXCEEDED',
    /by row 0/,
  );
  t.is(await docs.count(), 1);
});

test('what is just within the limits is accepted', async (t) => {
  const deep = nest(32, (a) => ({ a }), 1);
  const { db, docs } = await placeWith(t, [
    { ...GOOD, metadata: deep },
    { id: 'x'.repeat(1024), vector: [0, 0], metadata: { a: 'x'.repeat(262_000) } },
  ]);
  t.deepEqual((await docs.get([GOOD.id]))[0].metadata, deep);
  t.is(await docs.count({ [times(32, () => 'a').join('.')]: 1 }), 1);
  t.is(await docs.count(nest(31, ($not) => ({ $not }), { $id: 'good' })), 1);
  t.is(await docs.count({ $or: times(999, (b) => ({ b: b || null })) }), 2);
  t.is((await docs.search([1, 2], { k: 100_000, candidates: 1_000_000 })).length, 2);
  await t.notThrowsAsync(db.createCollection('n'.repeat(255), { dimension: 16_384, metric: 'l2' }));
});

test('1,000 fields can be filtered on, and then another', async (t) => {
  const { docs } = await placeWith(t, [GOOD]);
  const filter = Object.fromEntries(times(1000, (at) => [`field${at}`, null]));
  t.deepEqual(await Promise.all([docs.count(filter), docs.count(filter)]), [1, 1]);
  t.is(await docs.count({ another: 1 }), 0);
  t.is(await docs.count({ field5: 1 }), 0);
});
