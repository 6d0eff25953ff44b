// groupBy, diversity, offset and select, and the operators on strings and elements.
import test from 'ava';
import { randomText } from '../../fixtures/bm25.js';
import { indexedPlaceWith, placeWith } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { passes } from '../../fixtures/naive-filter.js';
import { distance, idsOf } from '../../fixtures/neighbours.js';
import { Random, times } from '../../fixtures/random.js';

const text = { fields: ['body'] };
const ORIGIN = [0, 0, 0, 0];

/** One document has 1,200 chunks near the origin, which repeat a word. The others lie farther out. */
function crowdedRows(random) {
  return times(4000, (id) => {
    const isCrowd = id < 1200;
    return {
      id,
      vector: random.vector(4).map((value) => (isCrowd ? 0.01 : 3) * value),
      metadata: {
        doc: isCrowd
          ? 'long'
          : random.pick([Number, String, (at) => new Date(at)])(random.below(20)),
        body: isCrowd ? 'word word word' : `word ${'other '.repeat(random.below(40))}`,
        kept: id % 3 > 0,
      },
    };
  });
}

function nearestFirst(rows, metric, query) {
  const far = (row) => distance(metric, query, row.vector);
  return rows.toSorted((a, b) => far(a) - far(b));
}

function grouped(rows, size) {
  const groups = new Map();
  for (const row of rows) {
    const key = `${typeof row.metadata.doc} ${JSON.stringify(row.metadata.doc)}`;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(row);
  }
  return [...groups.values()].map((group) => group.slice(0, size));
}

test('groups are the best and are full, though one document has a thousand nearer chunks', async (t) => {
  const rows = crowdedRows(new Random(1));
  const { docs } = await indexedPlaceWith(t, rows, { text });
  const groupBy = { field: 'doc', size: 3 };
  for (const { filter, offset } of [
    { filter: {}, offset: 0 },
    { filter: { kept: true }, offset: 2 },
  ]) {
    const matching = rows.filter((row) => passes(row, filter));
    const due = grouped(nearestFirst(matching, 'l2', ORIGIN), 3).slice(offset, offset + 6);
    const options = { k: 6, groupBy, filter, offset };
    const hits = await docs.search(ORIGIN, { ...options, exact: true });
    t.deepEqual(idsOf(hits), idsOf(due.flat()));
    t.deepEqual(Object.keys(hits[0]), ['id', 'distance']);
    t.deepEqual(await docs.searchBatch([ORIGIN], { ...options, exact: true }), [hits]);

    for (const query of [ORIGIN, { text: 'word' }, { text: 'word', vector: ORIGIN }]) {
      for (const diversity of [0, 0.5]) {
        const found = await docs.search(query, { ...options, diversity, include: ['metadata'] });
        const groups = grouped(found, Infinity);
        t.deepEqual(
          groups.map(({ length }) => length),
          [3, 3, 3, 3, 3, 3],
        );
        t.deepEqual(groups.flat(), found);
        t.true(found.every((hit) => passes(hit, filter)));
        t.is(
          found.some(({ metadata }) => metadata.doc === 'long'),
          offset === 0,
        );
      }
    }
  }
  t.is((await docs.search(ORIGIN, { k: 1000, groupBy: { field: 'doc' } })).length, 61);
});

test('rows with no value make one group, and a row with several joins the best that has one', async (t) => {
  const values = [undefined, 'a', null, ['b', 'a'], ['b'], {}, [], 'b'];
  const rows = values.map((doc, id) => ({ id, vector: [id], metadata: { doc } }));
  const { docs } = await placeWith(t, rows);
  const hits = await docs.search([0], { groupBy: { field: 'doc', size: 9 } });
  t.deepEqual(idsOf(hits), [0, 2, 5, 6, 1, 3, 4, 7]);
});

test('diverse hits are those of maximal marginal relevance, page after page', async (t) => {
  const random = new Random(2);
  const rows = times(45, (id) => ({
    id,
    vector: random.vector(6),
    metadata: { kept: id % 5 > 0 },
  }));
  const { docs } = await placeWith(t, rows, { metric: 'cosine' });
  const query = random.vector(6);
  const cosine = (a, b) => 1 - distance('cosine', a, b);
  const filter = { kept: true };
  for (const diversity of [0, 0.3, 0.7, 1]) {
    const left = nearestFirst(
      rows.filter((row) => passes(row, filter)),
      'cosine',
      query,
    );
    const chosen = left.splice(0, 1);
    while (chosen.length < 8) {
      const merits = left.map(({ vector }) => {
        const likeness = Math.max(...chosen.map((row) => cosine(row.vector, vector)));
        return (1 - diversity) * cosine(query, vector) - diversity * likeness;
      });
      chosen.push(...left.splice(merits.indexOf(Math.max(...merits)), 1));
    }
    const page = (offset) => docs.search(query, { k: 4, offset, filter, diversity });
    t.deepEqual(idsOf([...(await page(0)), ...(await page(4))]), idsOf(chosen));
  }
  t.deepEqual(await docs.search(query, { offset: 45 }), []);
});

test('diversity passes over copies of a better hit, for words and for a hybrid query', async (t) => {
  const rows = [
    [1, 0],
    [1, 0],
    [1, 0],
    [0, 1],
    [-1, 0],
  ].map((vector, id) => ({
    id,
    vector,
    metadata: { body: `word ${'other '.repeat(id)}` },
  }));
  const { docs } = await placeWith(t, rows, { text });
  for (const query of [{ text: 'word' }, { text: 'word', vector: [1, 0.1] }]) {
    const isCopy = ({ id }) => id < 3;
    t.deepEqual((await docs.search(query, { k: 3 })).map(isCopy), [true, true, true]);
    t.deepEqual((await docs.search(query, { k: 3, diversity: 0.7 })).map(isCopy), [
      true,
      false,
      false,
    ]);
  }
});

test('select gives only the named fields, and bad options are refused', async (t) => {
  const metadata = {
    a: { b: 1, c: 2 },
    list: [{ x: 1, y: 2 }, 5, { y: 3 }],
    constructor: 4,
    body: 'long',
  };
  const { docs } = await placeWith(t, [
    { id: 1, vector: [0], metadata },
    { id: 2, vector: [1] },
  ]);
  const selected = async (...select) =>
    (await docs.search([0], { select })).map((hit) => hit.metadata);
  t.deepEqual(await selected('a.b', 'list.x', 'absent'), [
    { a: { b: 1 }, list: [{ x: 1 }] },
    undefined,
  ]);
  t.deepEqual(await selected('a.b', 'a', 'constructor', 'toString'), [
    { a: metadata.a, constructor: 4 },
    undefined,
  ]);
  t.deepEqual(await selected(), [{}, undefined]);
  for (const options of [
    { select: 'a' },
    { select: ['__proto__'] },
    { offset: -1 },
    { diversity: 2 },
    { groupBy: 'a' },
    { groupBy: { size: 2 } },
    { groupBy: { field: 'a', size: 0 } },
  ])
    await refuses(t, docs.search([0], options), 'INVALID_ARGUMENT');
  for (const options of [
    { k: 100_000, offset: 1 },
    { k: 1001, diversity: 0.5 },
    { k: 1001, groupBy: { field: 'a' } },
  ])
    await refuses(t, docs.search([0], options), 'LIMIT_EXCEEDED');
  await refuses(
    t,
    docs.measureRecall([[0]], { offset: 1 }),
    'INVALID_ARGUMENT',
    /Leave out offset/,
  );
});

test('$prefix, $contains, $all and $elemMatch pick the rows that they say', async (t) => {
  const rows = [
    {
      path: 'docs/a.md',
      tags: ['x', 'y'],
      scores: [1, 9],
      by: [{ name: 'p', role: 'editor' }, { name: 'q' }],
    },
    { path: 'docs.*', tags: ['x'], scores: [5], by: [{ name: 'q', role: 'editor' }] },
    { path: ['src/Docs/', 7], tags: 'y', scores: [], by: { name: 'q' } },
  ].map((metadata, id) => ({ id, vector: [id], metadata }));
  const { docs } = await placeWith(t, rows);
  const ids = async (filter) => idsOf(await docs.search([0], { filter }));
  t.deepEqual(await ids({ path: { $prefix: 'docs/' } }), [0]);
  t.deepEqual(await ids({ path: { $prefix: '' } }), [0, 1, 2]);
  t.deepEqual(await ids({ path: { $contains: '.*' } }), [1]);
  t.deepEqual(await ids({ path: { $contains: 'ocs/' } }), [0, 2]);
  t.deepEqual(await ids({ tags: { $all: ['y', 'x'] } }), [0]);
  t.deepEqual(await ids({ tags: { $all: [] } }), []);
  t.deepEqual(await ids({ scores: { $gt: 3, $lt: 7 } }), [0, 1]);
  t.deepEqual(await ids({ scores: { $elemMatch: { $gt: 3, $lt: 7 } } }), [1]);
  t.deepEqual(await ids({ by: { $elemMatch: { name: 'q', role: 'editor' } } }), [1]);
  t.deepEqual(await ids({ by: { $elemMatch: { name: 'q', role: { $ne: 'editor' } } } }), [0, 2]);
  for (const conditions of [
    { $prefix: 1 },
    { $all: 'x' },
    { $elemMatch: 1 },
    { $elemMatch: { $id: 1 } },
  ])
    await refuses(t, docs.count({ tags: conditions }), 'INVALID_ARGUMENT');
});

test('the pages of a search repeat no row and lose none, though it is approximate', async (t) => {
  const random = new Random(3);
  const rows = times(4000, (id) => ({
    id,
    vector: random.vector(16),
    metadata: { body: randomText(random, 6, 20), doc: id % 400 },
  }));
  const { docs } = await indexedPlaceWith(t, rows, { text });
  const filter = { $id: { $in: idsOf(rows.slice(0, 75)) } };
  const walk = async (query, options, pages) => {
    const found = [];
    for (let page = 0; page < pages; page++)
      found.push(...(await docs.search(query, { ...options, offset: 10 * page, select: ['doc'] })));
    return found;
  };
  for (const vector of times(3, () => random.vector(16))) {
    const hybrid = { vector, text: 'w1 w7' };
    const rough = await walk(vector, { recall: 0.5 }, 4);
    t.is(new Set(idsOf(rough)).size, 40);
    t.deepEqual(idsOf(rough.slice(0, 10)), idsOf(await docs.search(vector, { recall: 0.5 })));
    t.is(new Set(idsOf(await walk(hybrid, {}, 7))).size, 70);
    const all = idsOf(await walk(vector, { diversity: 0.5, filter }, 9));
    t.deepEqual(
      all.toSorted((a, b) => a - b),
      filter.$id.$in,
    );
    const groups = await walk(hybrid, { groupBy: { field: 'doc' } }, 7);
    t.is(new Set(groups.map(({ metadata }) => metadata.doc)).size, 70);
  }
});

test('filling the groups of a hybrid search leaves the scores as they are', async (t) => {
  const rows = times(200, (id) => ({ id, vector: [id], metadata: { doc: id % 100, body: 'x' } }));
  rows.push({ id: 'far', vector: [1024], metadata: { doc: 'far', body: 'pump' } });
  const { docs } = await placeWith(t, rows, { text });
  const groupBy = { field: 'doc', size: 2 };
  t.deepEqual(await docs.search({ text: 'pump', vector: [0] }, { k: 2, groupBy, exact: true }), [
    { id: 0, distance: 0, score: 1 / 61 },
    { id: 100, distance: 100, score: 0 },
    { id: 'far', distance: 1024, score: 1 / 61 },
  ]);
});

test('groups are filled from behind a crowd of rows with several values, or with none', async (t) => {
  const values = ['x', 'y', null, ...times(300, () => ['x', 'y']), 'y', [], [null, 'z']];
  const rows = values.map((doc, id) => ({ id, vector: [id], metadata: { doc } }));
  const { docs } = await placeWith(t, rows);
  const groupBy = { field: 'doc', size: 2 };
  t.deepEqual(idsOf(await docs.search([0], { groupBy })), [0, 3, 1, 303, 2, 304, 305]);
  t.deepEqual(idsOf(await docs.search([0], { groupBy, k: 1, offset: 1 })), [1, 303]);
});
