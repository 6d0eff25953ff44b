// Online PQ and collections that keep only codes, through the public calls.
import test from 'ava';
import { verify } from 'nearlist';
import {
  indexedPlaceWith,
  openDatabase,
  placeWith,
  scanAll,
  settled,
} from '../../fixtures/database.js';
import { atLeast, refuses } from '../../fixtures/expectations.js';
import { distance, idsOf, METRICS, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

const DIMENSION = 16;
const gaussian = (seed, scale = 1) => {
  const random = new Random(seed);
  return () => random.vector(DIMENSION).map((value) => scale * value);
};
const codesOnly = (index, options) => ({ storeVectors: false, index, ...options });
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** The mean squared distance between some rows and what their codes stand for. */
async function codeError(docs, rows) {
  const stored = await docs.get(idsOf(rows));
  return mean(rows.map(({ vector }, at) => distance('l2', vector, stored[at].vector) ** 2));
}

/** The error on the last rows of a stream that is twice as wide as the rows trained on. */
async function errorAfterDrift(t, index) {
  const options = codesOnly({ quantizer: 'pq', codebooks: 8, lists: 4, ...index });
  const { docs } = await indexedPlaceWith(t, drawRows(1500, gaussian(1)), options);
  const later = drawRows(6000, gaussian(2, 2.5), 1500);
  for (let first = 0; first < later.length; first += 1000) {
    await docs.upsert(later.slice(first, first + 1000));
    await docs.optimize();
  }
  return codeError(docs, later.slice(-1000));
}

for (const bits of [4, 8]) {
  test(`with ${bits} bits, online PQ follows a drift, and a budget follows it part of the way`, async (t) => {
    const settings = [false, { subspaces: 2 }, { share: 0.1 }, true];
    const [frozen, subspaces, share, full] = await Promise.all(
      settings.map((online) => errorAfterDrift(t, { bits, online })),
    );
    t.true(full < 0.85 * frozen, `${full} against ${frozen}`);
    for (const budgeted of [subspaces, share]) t.true(full < budgeted && budgeted < frozen);
  });
}

test('a codeword is the mean of the rows that carry it, as rows come and go', async (t) => {
  const index = { quantizer: 'pq', codebooks: 1, bits: 8, lists: 1, rerank: 'none', online: true };
  const random = new Random(3);
  const rows = drawRows(2600, (id) => Float32Array.of(random.normal() + id / 2000));
  const options = { index, window: { rows: 2000 } };
  const place = await indexedPlaceWith(t, rows.slice(0, 2000), options);
  for (let first = 2000; first < 2600; first += 50) {
    await place.docs.upsert(rows.slice(first, first + 50));
    await place.docs.optimize({ retrain: false });
  }
  // From far to the left, a distance by codes alone tells a row's codeword.
  const hits = await (await place.reopen()).search([-10], { k: 2000, probes: 1 });
  const cells = new Map();
  for (const hit of hits) cells.set(hit.distance, [...(cells.get(hit.distance) ?? []), hit]);
  t.true(cells.size > 128 && cells.size <= 256);
  for (const [far, members] of cells) {
    const due = mean(members.map(({ id }) => rows[id].vector[0]));
    t.true(Math.abs(far - 10 - due) < 1e-3, `${far - 10} is not the mean ${due}`);
  }
});

for (const metric of METRICS) {
  test(`under ${metric}, distances by codes agree with the vectors of moved codewords, also after reopening`, async (t) => {
    const draw = clusters(4, DIMENSION);
    const place = await indexedPlaceWith(t, drawRows(2000, draw), codesOnly({}, { metric }));
    const [before] = await place.docs.get([0]);
    await place.docs.upsert(drawRows(2000, () => draw().map((value) => 1.3 * value + 0.2), 2000));
    await place.docs.delete(times(50, (at) => 100 + at));
    await place.docs.optimize();
    t.notDeepEqual(await place.docs.get([0]), [before]);
    const queries = times(30, draw);
    const results = await place.docs.searchBatch(queries);
    // Under cosine a decoded row is not quite of unit length.
    const oracle = new Oracle(metric, await scanAll(place.docs));
    atLeast(t, await oracle.judge(place.docs, queries, { probes: 100 }, 0.06), 0.85);
    t.deepEqual(await (await place.reopen()).searchBatch(queries), results);
  });
}

test('a collection that keeps only codes is exact until it is trained, and small afterwards', async (t) => {
  const rows = drawRows(3000, clusters(5, 64)).map((row) => ({
    ...row,
    metadata: { n: row.id % 3 },
  }));
  const place = await placeWith(t, rows, codesOnly());
  const { docs } = place;
  t.deepEqual(await docs.get([5]), [rows[5]]);
  const before = await docs.stats();
  await docs.optimize();
  t.true((await docs.stats()).diskBytes < before.diskBytes / 3);
  t.true((await codeError(docs, rows)) < 0.25 * 64 * 0.5 ** 2);

  const query = rows[5].vector;
  await refuses(t, docs.search(query, { exact: true }), 'INVALID_ARGUMENT', /storeVectors/);
  await refuses(t, docs.measureRecall([query]), 'INVALID_ARGUMENT', /storeVectors/);
  await refuses(t, docs.optimize({ sampleQueries: times(200, () => query) }), 'INVALID_ARGUMENT');
  await refuses(t, docs.search(query, { recall: 0.999 }), 'INVALID_ARGUMENT', /0\.\d+/);
  t.is((await docs.search({ id: 5 }))[0].id, 5);

  await docs.updateMetadata([{ id: 5, metadata: { n: 9 } }]);
  t.deepEqual(idsOf(await docs.search(query, { filter: { n: 9 } })), [5]);
  t.is(await docs.delete({ filter: { n: { $in: [0, 1] } } }), 2000);
  await docs.optimize();
  t.like(await (await place.reopen()).stats(), { rows: 1000, deletedRows: 0 });
  t.is((await place.docs.search(query))[0].id, 5);
  await place.db.close();
  t.like(await verify(place.folder), { ok: true });
});

test('a window of codes trains itself, and takes steady space', async (t) => {
  const draw = clusters(6, DIMENSION);
  const { docs } = await placeWith(
    t,
    drawRows(4096, draw),
    codesOnly({}, { window: { rows: 4096 } }),
  );
  const first = await settled(docs, ({ index, upkeep }) => index && !upkeep.due);
  for (let round = 1; round <= 6; round++) await docs.upsert(drawRows(4096, draw, 4096 * round));
  const last = await settled(docs);
  t.is(last.rows, 4096);
  t.true(last.diskBytes < 2 * first.diskBytes && last.memoryBytes < 2 * first.memoryBytes);
});

test('online options that make no sense are refused', async (t) => {
  const db = await openDatabase(t);
  for (const options of [
    { index: { online: 'yes' } },
    { index: { online: { share: 0 } } },
    { index: { online: { share: 0.5, subspaces: 1 } } },
    { index: { online: true, quantizer: 'rq' } },
    { storeVectors: false, index: { rerank: 'f16' } },
  ]) {
    const created = db.createCollection('docs', { dimension: 8, metric: 'l2', ...options });
    await refuses(t, created, 'INVALID_ARGUMENT', /online|storeVectors/);
  }
});
