// Collections that are unloaded under a memory budget, and loaded again by their handles.
import test from 'ava';
import { verify } from 'nearlist';
import { Copy } from '../../../dist/engine/replication.js';
import { driveClock } from '../../fixtures/clock.js';
import { nextUpkeep, openDatabase, scanAll, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';
import { loadedNames } from '../../fixtures/residents.js';

const OPTIONS = { dimension: 8, metric: 'l2' };

/** A database whose budget has room for no idle collection, with the rows in `docs`. */
async function crampedPlace(t, rows, options) {
  const clock = driveClock(t);
  const folder = await temporaryFolder(t);
  const db = await openDatabase(t, folder, { memoryBudget: 64 << 10 });
  const docs = await db.createCollection('docs', { ...OPTIONS, ...options });
  const other = await db.createCollection('other', OPTIONS);
  await docs.upsert(rows);
  const leaveIdle = async () => {
    await other.count();
    clock.advance(20_000);
  };
  const unload = async () => {
    do await leaveIdle();
    while ((await loadedNames(db)).includes('docs'));
  };
  return { clock, folder, db, docs, other, leaveIdle, unload };
}

test.serial('every call works on a collection that has been unloaded', async (t) => {
  const draw = clusters(1, 8);
  const rows = drawRows(1200, draw).map((row) => ({ ...row, metadata: { n: row.id % 2 } }));
  const { docs, db, folder, unload } = await crampedPlace(t, rows);
  const { vector } = rows[7];
  const calls = [
    async () => t.is((await docs.search(vector))[0].id, 7),
    async () => t.is((await docs.searchBatch([vector]))[0][0].id, 7),
    async () => t.like(await docs.get([7]), [{ metadata: { n: 1 } }]),
    async () => t.is(await docs.count({ n: 0 }), 600),
    async () => t.deepEqual(idsOf(await scanAll(docs)), idsOf(rows)),
    () => docs.optimize(),
    async () => t.true((await new Oracle('l2', rows).judge(docs, times(30, draw))) > 0.9),
    () => docs.upsert([{ id: 'new', vector }]),
    () => docs.updateMetadata([{ id: 0, metadata: { n: 1 } }]),
    async () => t.is(await docs.delete({ filter: { n: 0 } }), 599),
    async () => t.like(await docs.stats(), { rows: 602 }),
    () => db.close(),
  ];
  for (const call of calls) await unload().then(call);
  await refuses(t, docs.count(), 'CLOSED');
  t.like(await verify(folder), { ok: true, collections: [{ name: 'docs', rows: 602 }] });
});

test.serial('writes that meet unloading and loading are kept, in their order', async (t) => {
  const { docs, leaveIdle } = await crampedPlace(t, drawRows(50, clusters(2, 8)));
  const expected = new Map(times(50, (id) => [id, null]));
  for (let round = 0; round < 20; round++) {
    await leaveIdle();
    const row = (id) => ({ id, vector: times(8, () => round), metadata: { round } });
    const writes = [docs.upsert([row(round), row(round + 1)]), docs.delete([round])];
    await Promise.all([...writes, docs.count(), leaveIdle()]);
    expected.set(round + 1, round).delete(round);
    const found = (await scanAll(docs)).map(({ id, metadata }) => [id, metadata?.round ?? null]);
    t.deepEqual(Object.fromEntries(found), Object.fromEntries(expected));
  }
});

test.serial('an open scan keeps its collection loaded', async (t) => {
  const rows = drawRows(5000, clusters(3, 8));
  const { docs, db, leaveIdle } = await crampedPlace(t, rows);
  await docs.pauseUpkeep();
  const scan = docs.scan();
  await scan.next();
  await leaveIdle();
  t.true((await loadedNames(db)).includes('docs'));
  t.deepEqual(idsOf(await scanAll({ scan: () => scan })), idsOf(rows.slice(1)));
});

test.serial('a pause and a listener outlast unloading, and upkeep loads what is due', async (t) => {
  const { docs, clock, unload } = await crampedPlace(t, drawRows(4096, clusters(4, 8)));
  const trained = nextUpkeep(docs, 'train', 'end');
  await docs.pauseUpkeep();
  await unload();
  t.like(await docs.stats(), { index: null, upkeep: { paused: true } });
  await unload();
  await docs.resumeUpkeep();
  clock.advance(501);
  await trained;
  t.truthy((await docs.stats()).index);
});

test.serial('a window of time moves on while its collection is unloaded', async (t) => {
  const hour = 3600_000;
  const rows = drawRows(1100, clusters(5, 8));
  const place = await crampedPlace(t, rows.slice(0, 10), { window: { ms: 10 * hour } });
  const { docs, clock, unload } = place;
  clock.advance(5 * hour);
  await docs.upsert(rows.slice(10));
  await unload();
  clock.advance(6 * hour);
  t.deepEqual(idsOf(await scanAll(docs)), idsOf(rows.slice(10)));
  await unload();
  const compacted = nextUpkeep(docs, 'compact', 'end');
  clock.advance(11 * hour);
  await compacted;
  t.like(await docs.stats(), { rows: 0, deletedRows: 0 });
});

test.serial('an unloaded collection can be dropped', async (t) => {
  const { db, docs, unload } = await crampedPlace(t, drawRows(500, clusters(6, 8)));
  await unload();
  await db.dropCollection('docs');
  await refuses(t, docs.count(), 'CLOSED', /dropped/);
  t.deepEqual(await db.listCollections(), ['other']);
});

test.serial('an unloaded replica stores its position with the next write', async (t) => {
  const { db, unload } = await crampedPlace(t, []);
  const copy = await Copy.replace(db, 'docs', OPTIONS);
  const writes = [() => copy.collection.upsert(drawRows(200, clusters(7, 8))), async () => {}];
  await copy.writeAt({ applied: 1, settled: 1 }, writes[0]);
  for (const [at, write] of writes.entries()) {
    await unload();
    await copy.writeAt({ applied: 2 + at, settled: 1 }, write);
  }
  await copy.close();
  t.deepEqual((await Copy.open(db, 'docs')).position, { applied: 3, settled: 1 });
});

test.serial('a sweep over more than the budget unloads as it goes', async (t) => {
  driveClock(t);
  const db = await openDatabase(t, undefined, { memoryBudget: 16 << 20 });
  // Each has 1 MiB of vectors, and half the budget with the slack of 32 MiB holds 40.
  const vectors = new Float32Array(256 * 1024).map((_, at) => (at % 1021) / 7);
  const ids = times(256, (id) => id);
  const all = [];
  for (let at = 0; at < 60; at++) {
    all.push(await db.createCollection(`t${at}`, { dimension: 1024, metric: 'l2' }));
    await all[at].upsert({ ids, vectors });
  }
  const loaded = await loadedNames(db);
  t.true(loaded.length <= 40 && loaded.includes('t59') && !loaded.includes('t0'));
  for (const hits of await Promise.all(all.map((own) => own.search(vectors.slice(1024, 2048)))))
    t.is(hits[0].id, 1);
});

test.serial('without a budget, an idle collection stays loaded', async (t) => {
  const clock = driveClock(t);
  const db = await openDatabase(t);
  for (const name of ['a', 'b']) await db.createCollection(name, OPTIONS);
  clock.advance(50_000);
  t.deepEqual(await loadedNames(db), ['a', 'b']);
});
