// replace, patch and renameCollection, and options that a call would otherwise ignore.
import test from 'ava';
import { placeWith, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { idsOf } from '../../fixtures/neighbours.js';
import { times } from '../../fixtures/random.js';

const chunk = (doc, at, more) => ({
  id: `${doc}#${at}`,
  vector: [at, 0],
  metadata: { doc, ...more },
});
const allIds = async (docs) => idsOf(await scanAll(docs)).sort();
const metadataOf = async (docs, id) => (await docs.get([id]))[0].metadata;

test('replace chunks a document again, and a refused one changes nothing', async (t) => {
  const place = await placeWith(t, [...times(3, (at) => chunk('a', at)), chunk('b', 0)]);
  const filter = { doc: 'a' };
  const fresh = [chunk('a', 0, { edition: 2 }), chunk('a', 7)];
  t.deepEqual(await place.docs.replace({ filter }, fresh), { deleted: 3, count: 2 });
  await refuses(
    t,
    place.docs.replace({ filter }, [{ id: 'x', vector: [1] }]),
    'DIMENSION_MISMATCH',
  );
  await refuses(t, place.docs.replace(['a#0'], fresh), 'INVALID_ARGUMENT', /use upsert/);
  await refuses(t, place.docs.replace({}, fresh), 'INVALID_ARGUMENT', /\{ filter \}/);
  const docs = await place.reopen();
  t.deepEqual(await allIds(docs), ['a#0', 'a#7', 'b#0']);
  t.deepEqual(await metadataOf(docs, 'a#0'), { doc: 'a', edition: 2 });
  t.deepEqual(await docs.replace({ filter: { doc: 'c' } }, [chunk('c', 0)]), {
    deleted: 0,
    count: 1,
  });
  t.deepEqual(await docs.replace({ filter }, []), { deleted: 2, count: 0 });
  t.deepEqual(await allIds(docs), ['b#0', 'c#0']);
});

test('patch changes the named fields, and keeps the rest and the vector', async (t) => {
  const metadata = {
    doc: 'a',
    author: { name: 'x', age: 3 },
    tags: [{ on: 1, by: 2 }],
    none: null,
  };
  const rows = [{ id: 1, vector: [0.1, 2], metadata }, { id: 2, vector: [3, 4] }, chunk('b', 0)];
  const { docs } = await placeWith(t, rows);
  const set = { 'author.name': 'y', 'none.a': new Date(7), 'constructor.name': [1], doc: null };
  const unset = ['author.age', 'tags.on', 'absent.field', 'toString'];
  const patched = docs.patch([1, 1, 'absent'], { set, unset });
  set.doc = 'changed after the call';
  t.is(await patched, 1);
  t.deepEqual((await docs.get([1]))[0], {
    id: 1,
    vector: Float32Array.of(0.1, 2),
    metadata: {
      doc: null,
      author: { name: 'y' },
      tags: [{ by: 2 }],
      none: { a: new Date(7) },
      constructor: { name: [1] },
    },
  });
  t.is(await docs.patch([2], { unset: ['doc'] }), 1);
  t.is(await metadataOf(docs, 2), undefined);
  t.is(await docs.patch({ filter: { doc: null } }, { set: { seen: true } }), 2);
  t.deepEqual(await metadataOf(docs, 2), { seen: true });
  t.is(await docs.count({ seen: true }), 2);
  t.is(await docs.patch([], { set: { seen: 1 } }), 0);
  t.is(await docs.patch({ filter: { doc: 'absent' } }, { set: { seen: 1 } }), 0);
});

test('concurrent patches of different fields all land', async (t) => {
  const { docs } = await placeWith(t, [chunk('a', 0)]);
  await Promise.all(times(20, (at) => docs.patch(['a#0'], { set: { [`field${at}`]: at } })));
  const fields = Object.fromEntries(times(20, (at) => [`field${at}`, at]));
  t.deepEqual(await metadataOf(docs, 'a#0'), { doc: 'a', ...fields });
});

test('a patch that one row cannot take changes no row, and bad patches are refused', async (t) => {
  const rows = [
    chunk('a', 0, { author: {} }),
    chunk('a', 1, { author: 'x', text: 'x'.repeat(200_000) }),
  ];
  const { docs } = await placeWith(t, rows);
  const patch = (changes) => docs.patch({ filter: {} }, changes);
  await refuses(t, patch({ set: { 'author.name': 'y' } }), 'INVALID_ARGUMENT', /"a#1".*"author"/);
  await refuses(t, patch({ set: { more: 'x'.repeat(100_000) } }), 'LIMIT_EXCEEDED', /"a#1"/);
  for (const changes of [
    undefined,
    {},
    { set: { a: undefined } },
    { set: { a: 1, 'a.b': 2 } },
    { set: { 'a.b': 1 }, unset: ['a'] },
    { set: { 'a.$b': 1 } },
    { set: { '__proto__.polluted': 1 } },
    { set: { a: { 'b.c': 1 } } },
    { set: { a: NaN } },
    { unset: 'a' },
    { merge: { a: 1 } },
  ])
    await refuses(t, patch(changes), 'INVALID_ARGUMENT');
  await refuses(t, patch({ unset: times(1001, String) }), 'LIMIT_EXCEEDED');
  t.deepEqual(await metadataOf(docs, 'a#0'), rows[0].metadata);
  t.is(await docs.patch(['a#0'], { set: { 'author.name': 'y' } }), 1);
});

test('a collection embedded anew takes the name of the old one', async (t) => {
  const place = await placeWith(t, [chunk('old', 0)]);
  const { db, docs: old } = place;
  const next = await db.createCollection('next', {
    dimension: 3,
    metric: 'dot',
    text: { fields: ['doc'] },
  });
  const written = next.upsert([{ id: 'new', vector: [1, 2, 3], metadata: { doc: 'words' } }]);
  await refuses(t, db.renameCollection('next', 'docs'), 'ALREADY_EXISTS', /replace: true/);
  await refuses(t, db.renameCollection('absent', 'docs', { replace: true }), 'NOT_FOUND');
  await refuses(t, db.renameCollection('docs', 'docs', { replace: true }), 'INVALID_ARGUMENT');
  t.is(await old.count(), 1);

  await db.renameCollection('next', 'docs', { replace: true });
  await written;
  await refuses(t, old.count(), 'CLOSED', /replaced/);
  await refuses(t, next.count(), 'CLOSED', /renamed/);
  await refuses(t, db.collection('next'), 'NOT_FOUND');
  t.deepEqual(await allIds(await db.collection('docs')), ['new']);
  const docs = await place.reopen();
  t.deepEqual(await place.db.listCollections(), ['docs']);
  t.like(docs, { name: 'docs', dimension: 3, metric: 'dot' });
  t.deepEqual(idsOf(await docs.search({ text: 'words' })), ['new']);
  await place.db.renameCollection('docs', 'last');
  t.is(await (await place.db.collection('last')).count(), 1);
});

test('options that a call would ignore are refused, and it names the call that has them', async (t) => {
  const rows = [chunk('a', 0), chunk('b', 1)];
  const { db, docs } = await placeWith(t, rows);
  const updates = [{ id: 'a#0', metadata: { seen: true } }];
  await refuses(t, docs.delete(['a#0'], { filter: { doc: 'b' } }), 'INVALID_ARGUMENT', /\$id/);
  await refuses(t, docs.updateMetadata(updates, { merge: true }), 'INVALID_ARGUMENT', /use patch/);
  await refuses(t, docs.upsert(rows, { merge: true }), 'INVALID_ARGUMENT', /use patch/);
  await refuses(t, docs.get(['a#0'], { include: [] }), 'INVALID_ARGUMENT', /use list/);
  await refuses(t, docs.count({}, { exact: true }), 'INVALID_ARGUMENT', /no options/);
  await refuses(t, db.dropCollection('docs', { dryRun: true }), 'INVALID_ARGUMENT');
  t.deepEqual(await metadataOf(docs, 'a#0'), { doc: 'a' });
  t.deepEqual(await Promise.all([rows].map(docs.upsert.bind(docs))), [{ count: 2 }]);
});

test('text that ends in half an emoji is refused with its cause and its remedy', async (t) => {
  const { docs } = await placeWith(t, [chunk('a', 0)]);
  const cut = 'nice 😀'.slice(0, 6);
  const remedy = /half of a surrogate pair.*toWellFormed\(\)/;
  await refuses(t, docs.upsert([chunk('a', 1, { body: [cut] })]), 'INVALID_ARGUMENT', remedy);
  await refuses(t, docs.patch(['a#0'], { set: { body: cut } }), 'INVALID_ARGUMENT', remedy);
  await refuses(t, docs.count({ body: { $prefix: cut } }), 'INVALID_ARGUMENT', remedy);
});
