// Searches of words, and of words beside a vector.
import test from 'ava';
import { checkScores, randomText, rankByBm25 } from '../../fixtures/bm25.js';
import { createPlace, placeWith } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { passes } from '../../fixtures/naive-filter.js';
import { distance, idsOf } from '../../fixtures/neighbours.js';
import { Random, times } from '../../fixtures/random.js';

const FIELDS = ['title', 'body'];

function randomRows(random, count, first = 0) {
  return times(count, (at) => ({
    id: first + at,
    vector: random.vector(4),
    metadata: {
      title: randomText(random, random.below(3)),
      body: randomText(random, 1 + random.below(30)),
      tenant: random.below(40),
    },
  }));
}

const rowsOf = (texts) =>
  Object.entries(texts).map(([id, body]) => ({ id, vector: [1], metadata: { body } }));

async function finderIn(t, texts, language) {
  const { docs } = await placeWith(t, rowsOf(texts), { text: { fields: ['body'], language } });
  return async (text) => idsOf(await docs.search({ text })).sort();
}

test('BM25 scores are those of its definition, through overwrites, deletes and reopening', async (t) => {
  const random = new Random(1);
  const place = await createPlace(t, { dimension: 4, text: { fields: FIELDS } });
  const rows = new Map();
  const write = (some) => {
    for (const row of some) rows.set(row.id, row);
    return place.docs.upsert(some);
  };
  const check = async () => {
    for (const filter of [{}, {}, { tenant: 3 }, { tenant: { $lt: 20 } }]) {
      const text = randomText(random, 1 + random.below(8), 400);
      const ranking = rankByBm25([...rows.values()], FIELDS, text, filter);
      for (const k of [1, 10, 700])
        checkScores(await place.docs.search({ text }, { k, filter }), ranking, k);
    }
  };
  await write(randomRows(random, 3000));
  await check();
  await write(randomRows(random, 900, 2500));
  await check();
  const gone = times(800, (at) => 3 * at);
  for (const id of gone) rows.delete(id);
  await place.docs.delete(gone);
  await check();
  await place.reopen();
  await check();
  await place.docs.optimize();
  await check();
  t.is(await place.docs.count(), rows.size);
});

test('codes, any case and any form of a letter are found, and a query is never a syntax', async (t) => {
  const find = await finderIn(t, {
    code: 'Fault XK-4471: replace the fuse.',
    other: 'Fault XK-9000.',
    street: 'Straße café ﬁne İstanbul co\u00adoperate don’t',
    listed: ['first entry', 'second', 4471.5],
    syntax: 'NOT "quoted" OR title:(x*) __proto__',
  });
  t.deepEqual(await find('XK-4471'), ['code', 'other']);
  t.deepEqual(await find('4471'), ['code']);
  for (const word of ['STRASSE', 'cafe\u0301', 'ＦＩＮＥ', 'istanbul', 'cooperate', "don't"])
    t.deepEqual(await find(word), ['street'], word);
  t.deepEqual(await find('second 4471.5'), ['listed']);
  t.deepEqual(await find('-fuse NOT'), ['code', 'syntax']);
  t.deepEqual(await find('__proto__ "unclosed ('), ['syntax']);
  t.deepEqual(await find('fuse \ud83d'), ['code']);
  for (const nothing of ['', ' ?! ', 'absent', 'fau*', 'replacing'])
    t.deepEqual(await find(nothing), []);
});

test('Chinese and Japanese are matched by pairs of characters', async (t) => {
  const find = await finderIn(t, {
    tokyo: '東京都に住む猫',
    kyoto: '京都のカメラ屋',
    east: '東の京',
  });
  t.deepEqual(await find('東京'), ['tokyo']);
  t.deepEqual(await find('京都'), ['kyoto', 'tokyo']);
  t.deepEqual(await find('ｶﾒﾗ'), ['kyoto']);
  t.deepEqual(await find('猫'), ['tokyo']);
  t.deepEqual(await find('都東'), []);
});

test('the parts of names and of marked-up words are found', async (t) => {
  const find = await finderIn(t, {
    code: 'Error:timeout in fs.readFile(config.json) for user_id 3.14',
    prose: '_Acme™_ is __bold__',
  });
  for (const word of ['timeout', 'readfile', 'config', 'user', 'user_id', '3.14'])
    t.deepEqual(await find(word), ['code'], word);
  for (const word of ['acme', 'bold']) t.deepEqual(await find(word), ['prose'], word);
  t.deepEqual(await find('14'), []);
});

test('a language knows its apostrophes and its spellings', async (t) => {
  for (const [language, body, words] of [
    ['turkish', "İstanbul'da IŞIK", ['istanbul', 'ışık']],
    ['french', 'Lorsqu’Alice chante', ['alice']],
    ['italian', "quest'anno", ['anno']],
    ['russian', 'Ёлка', ['елка']],
  ]) {
    const find = await finderIn(t, { row: body }, language);
    for (const word of words) t.deepEqual(await find(word), ['row'], word);
  }
});

test('a language adds stemming and stop words, and can be changed on a collection that exists', async (t) => {
  const rows = rowsOf({ en: 'The runners were running', fr: "L'eau des montagnes" });
  const place = await placeWith(t, rows, { metadata: { model: 'a', at: new Date(5) } });
  const find = async (text) => idsOf(await place.docs.search({ text }));
  await refuses(t, find('run'), 'INVALID_ARGUMENT', /no text to search.*configure/);
  t.like(await place.docs.stats(), { text: null, metadata: { model: 'a', at: new Date(5) } });

  await place.docs.configure({ text: { fields: ['body'] } });
  t.deepEqual([await find('runs'), await find('the')], [[], ['en']]);
  await place.docs.configure({ text: { fields: ['body'], language: 'english' } });
  t.deepEqual([await find('runs'), await find('the')], [['en'], []]);
  await place.docs.configure({ metadata: { constructor: 'b' } });
  await place.reopen();
  const { text, metadata } = await place.docs.stats();
  t.deepEqual(text, { fields: ['body'], language: 'english' });
  t.deepEqual(metadata, { constructor: 'b' });
  await place.docs.configure({ text: { fields: ['body'], language: 'french' } });
  t.deepEqual([await find('eau'), await find('montagne'), await find('des')], [['fr'], ['fr'], []]);

  await place.docs.configure({ text: null, metadata: null });
  await refuses(t, find('eau'), 'INVALID_ARGUMENT');
  t.like(await place.docs.stats(), { text: null, metadata: null });
});

test('BM25 and a vector are fused by their ranks, and every hit has its true distance', async (t) => {
  const random = new Random(2);
  const rows = randomRows(random, 400);
  const { docs } = await placeWith(t, rows, { text: { fields: FIELDS } });
  for (const options of [{}, { weights: { text: 3 } }, { weights: { vector: 0 } }, { offset: 7 }]) {
    const { text: byText = 1, vector: byVector = 1 } = options.weights ?? {};
    const filter = { tenant: { $gte: random.below(30) } };
    const text = randomText(random, 6);
    const vector = random.vector(4);
    const far = (row) => distance('l2', vector, row.vector);
    const near = rows.filter((row) => passes(row, filter)).sort((a, b) => far(a) - far(b));
    const worded = await docs.search({ text }, { k: 50, filter });
    checkScores(worded, rankByBm25(rows, FIELDS, text, filter), 50);
    const share = (list, id, weight) => {
      const rank = idsOf(list.slice(0, 50)).indexOf(id) + 1;
      return rank > 0 ? weight / (60 + rank) : 0;
    };
    const scoreOf = ({ id }) => share(near, id, byVector) + share(worded, id, byText);
    const best = rows.map(scoreOf).sort((a, b) => b - a);

    const hits = await docs.search({ text, vector }, { ...options, filter, include: ['metadata'] });
    const first = options.offset ?? 0;
    t.deepEqual(
      hits.map(({ score }) => score),
      best.slice(first, first + 10),
    );
    for (const hit of hits) {
      t.is(hit.score, scoreOf(hit));
      t.true(Math.abs(hit.distance - far(rows[hit.id])) < 1e-5);
      t.deepEqual(hit.metadata, rows[hit.id].metadata);
    }
  }
});

test('a hybrid search takes a row for its vector, and obeys maxDistance', async (t) => {
  const rows = ['red', 'blue', 'red red'].map((body, id) => ({
    id,
    vector: [10 * id],
    metadata: { body },
  }));
  const { docs } = await placeWith(t, rows, { text: { fields: ['body'] } });
  const hits = await docs.search({ id: 0, text: 'red' }, { maxDistance: 15 });
  t.deepEqual(
    hits.map(({ id, distance }) => [id, distance]),
    [
      [0, 0],
      [1, 10],
    ],
  );
  t.deepEqual(Object.keys(hits[0]), ['id', 'distance', 'score']);
  t.deepEqual(idsOf(await docs.search({ vector: [19], text: 'absent' })), [2, 1, 0]);
  t.deepEqual(await docs.search({ vector: [19] }, { k: 1 }), [{ id: 2, distance: 1 }]);
});

test('bad text, queries and weights are refused by name', async (t) => {
  const { db, docs } = await placeWith(t, rowsOf({ a: 'word' }), { text: { fields: ['body'] } });
  const create = (text) => db.createCollection('other', { dimension: 1, metric: 'l2', text });
  await refuses(t, create({ fields: [] }), 'INVALID_ARGUMENT', /text.fields is empty/);
  await refuses(t, create({ fields: 'body' }), 'INVALID_ARGUMENT', /text.fields must be an array/);
  await refuses(t, create({ fields: ['$id'] }), 'INVALID_ARGUMENT', /starts with \$/);
  await refuses(t, create({ fields: ['a'], language: 'klingon' }), 'INVALID_ARGUMENT', /"english"/);
  await refuses(t, docs.configure({ metadata: { big: 'x'.repeat(70_000) } }), 'LIMIT_EXCEEDED');
  await refuses(t, docs.search({ text: 7 }), 'INVALID_ARGUMENT', /must be a string/);
  await refuses(t, docs.search({ text: undefined }), 'INVALID_ARGUMENT', /needs a vector/);
  await refuses(t, docs.search({ text: 'x'.repeat(70_000) }), 'LIMIT_EXCEEDED');
  await refuses(t, docs.search({ text: 'a', vector: [1, 2] }), 'DIMENSION_MISMATCH');
  await refuses(t, docs.search({ id: 'a', vector: [1] }), 'INVALID_ARGUMENT', /both/);
  await refuses(t, docs.explain({ text: 'a' }), 'INVALID_ARGUMENT', /Leave out text/);
  const weights = { text: 0, vector: 0 };
  await refuses(t, docs.search({ text: 'a', vector: [1] }, { weights }), 'INVALID_ARGUMENT');
  t.deepEqual(await db.listCollections(), ['docs']);
});
