import test from 'ava';
import { createPlace, openDatabase, placeWith, scanAll } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { clusters, drawRows, times } from '../fixtures/random.js';

const OPTIONS = { dimension: 2, metric: 'dot' };

/** One of every call to a collection of two dimensions that has a row 1. */
function callEverything(docs) {
  return [
    docs.upsert([{ id: 'upserted', vector: [1, 1] }]),
    docs.load([{ id: 'loaded', vector: [1, 1] }]),
    docs.updateMetadata([{ id: 1, metadata: { a: 1 } }]),
    docs.delete([2]),
    docs.delete({ filter: { b: 1 } }),
    docs.get([1]),
    docs.count({ c: 1 }),
    docs.scan().next(),
    docs.search([1, 1]),
    docs.search({ id: 1 }, { filter: { d: null }, include: ['vector'] }),
    docs.searchBatch([[1, 1]]),
    docs.explain([1, 1]),
    docs.measureRecall([[1, 1]]),
    docs.optimize(),
    docs.stats(),
  ];
}

test('collections are kept apart, and open from the path alone', async (t) => {
  const place = await createPlace(t, OPTIONS);
  const names = ['__proto__', 'a/b', 'docs2', 'é😀'];
  for (const [at, name] of names.entries()) {
    const made = await place.db.createCollection(name, { dimension: at + 1, metric: 'cosine' });
    await made.upsert([{ id: 1, vector: times(at + 1, () => 1), metadata: { name } }]);
  }
  t.is(await (await place.reopen()).count(), 0);
  t.deepEqual(await place.db.listCollections(), [...names, 'docs'].sort());
  for (const [at, name] of names.entries()) {
    const opened = await place.db.collection(name);
    t.like(opened, { name, dimension: at + 1, metric: 'cosine' });
    t.like(await scanAll(opened), [{ metadata: { name } }]);
  }
});

test('a name is created once, and ifNotExists opens only what matches', async (t) => {
  const db = await openDatabase(t);
  const [first, second] = times(2, () => db.createCollection('a', OPTIONS));
  await refuses(t, second, 'ALREADY_EXISTS', /ifNotExists/);
  await (await first).upsert([{ id: 1, vector: [1, 2] }]);
  const again = { ...OPTIONS, ifNotExists: true };
  t.is(await (await db.createCollection('a', again)).count(), 1);
  await refuses(t, db.createCollection('a', { ...again, dimension: 3 }), 'ALREADY_EXISTS');
  await refuses(t, db.collection('b'), 'NOT_FOUND', /"b"/);
  await refuses(t, db.dropCollection('b'), 'NOT_FOUND');
});

test('calls that open one collection at once share its rows', async (t) => {
  const { db, folder } = await createPlace(t, OPTIONS);
  await db.close();
  const reopened = await openDatabase(t, folder);
  const [first, second] = await Promise.all(times(2, () => reopened.collection('docs')));
  await first.upsert([{ id: 1, vector: [1, 2] }]);
  t.is(await second.count(), 1);
});

test('close lets the calls in flight finish, and refuses later ones', async (t) => {
  const place = await placeWith(t, drawRows(1500, clusters(1, 2)));
  const { db, docs } = place;
  const inFlight = [...callEverything(docs), db.createCollection('late', OPTIONS)];
  const closed = db.close();
  const later = [db.collection('docs'), db.listCollections(), db.dropCollection('docs')];
  const refused = [...later, ...callEverything(docs)].map((call) => refuses(t, call, 'CLOSED'));
  const [results] = await Promise.all([Promise.all(inFlight), closed, db.close(), ...refused]);
  await refuses(t, results.at(-1).count(), 'CLOSED');
  t.is(await (await place.reopen()).count(), 1501);
  t.deepEqual(await place.db.listCollections(), ['docs', 'late']);
});

test('drop lets the calls in flight finish, and frees the name for an empty collection', async (t) => {
  const place = await placeWith(t, drawRows(1500, clusters(2, 2)));
  const { db, docs } = place;
  await Promise.all([...callEverything(docs), db.dropCollection('docs')]);
  await db.createCollection('docs', { dimension: 5, metric: 'l2' });
  await Promise.all(callEverything(docs).map((call) => refuses(t, call, 'CLOSED', /dropped/)));
  t.like(await (await place.reopen()).stats(), { rows: 0, dimension: 5 });
});

test('a collection that is asked for after its drop is not found', async (t) => {
  const { db } = await createPlace(t, OPTIONS);
  await Promise.all([db.dropCollection('docs'), refuses(t, db.collection('docs'), 'NOT_FOUND')]);
});

test('close waits for a drop in flight', async (t) => {
  const { db, docs, folder } = await placeWith(t, drawRows(1500, clusters(3, 2)));
  await Promise.all([docs.optimize(), db.dropCollection('docs'), db.close()]);
  t.deepEqual(await (await openDatabase(t, folder)).listCollections(), []);
});

test('an unfinished scan does not hold up close, and then fails with CLOSED', async (t) => {
  const { db, docs } = await placeWith(t, drawRows(4500, clusters(4, 2)));
  const scan = docs.scan();
  await scan.next();
  await docs.delete(times(4000, (id) => id));
  await docs.optimize();
  await db.close();
  await refuses(t, scanAll({ scan: () => scan }), 'CLOSED');
});
