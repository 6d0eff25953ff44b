// Pages of rows, and the counts of a field's values.
import test from 'ava';
import { placeWith } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { passes } from '../../fixtures/naive-filter.js';
import { facetsOf, listAll, ordered } from '../../fixtures/naive-order.js';
import { idsOf } from '../../fixtures/neighbours.js';
import { randomFilter, randomMetadata } from '../../fixtures/random-filter.js';
import { Random, times } from '../../fixtures/random.js';

const numbered = (count) =>
  times(count, (id) => ({ id, vector: [id], metadata: { n: id % 7, inner: { a: id, b: 0 } } }));

test('pages and facets agree with a sort of every row, whatever the values and the filter', async (t) => {
  const random = new Random(1);
  const randomId = () => random.pick([Number, String])(random.below(600) - 50);
  const drawn = times(900, () => ({
    id: randomId(),
    vector: [1],
    metadata: randomMetadata(random),
  }));
  const rows = [...new Map(drawn.map((row) => [row.id, row])).values()];
  const { docs } = await placeWith(t, drawn.slice(0, 700));
  await docs.upsert(drawn.slice(700));
  for (let round = 0; round < 24; round++) {
    const filter = round % 3 === 0 ? {} : randomFilter(random, randomId);
    const matching = rows.filter((row) => passes(row, filter));
    const field = random.pick(['flat', 'a', 'b.a', 'absent']);
    const orderBy = { field: round % 6 === 0 ? '$id' : field, descending: round % 4 < 2 };
    const listed = await listAll(docs, { filter, orderBy, limit: random.pick([37, 200]) });
    t.deepEqual(
      listed,
      ordered(matching, orderBy).map(({ id, metadata }) => ({ id, metadata })),
    );
    t.deepEqual(
      await docs.facets(field, { filter, limit: 12 }),
      facetsOf(matching, field).slice(0, 12),
    );
  }
});

test('writes and compaction between pages neither repeat nor skip a row that they leave alone', async (t) => {
  const random = new Random(2);
  const rows = numbered(300);
  const { docs } = await placeWith(t, rows);
  const disturb = async () => {
    const ids = times(60, () => 2 * random.below(200));
    await docs.upsert(ids.map((id) => ({ id, vector: [0], metadata: { n: random.below(7) } })));
    await docs.delete(ids.slice(30));
    await docs.optimize();
  };
  const orderBy = { field: 'n' };
  const isAlone = ({ id }) => id % 2 === 1;
  const listed = await listAll(docs, { orderBy, limit: 45 }, disturb);
  t.deepEqual(idsOf(listed.filter(isAlone)), idsOf(ordered(rows.filter(isAlone), orderBy)));
});

test('a page has the columns and fields that were asked for, and the last has no cursor', async (t) => {
  const { docs } = await placeWith(t, numbered(101));
  t.deepEqual(idsOf((await docs.list()).rows), times(100, Number));
  t.deepEqual(Object.keys(await docs.list({ limit: 101 })), ['rows']);
  t.deepEqual(await docs.list({ filter: { n: 9 } }), { rows: [] });
  const first = async (options) =>
    (await docs.list({ orderBy: { field: 'n', descending: true }, limit: 1, ...options })).rows;
  t.deepEqual(await first({ include: [] }), [{ id: 97 }]);
  t.deepEqual(await first({ include: ['vector'] }), [{ id: 97, vector: Float32Array.of(97) }]);
  t.deepEqual(await first({ select: ['inner.a'] }), [{ id: 97, metadata: { inner: { a: 97 } } }]);
  t.is((await docs.facets('inner.a')).length, 10);
});

test('a cursor that is forged, or of another list or an earlier collection, is refused', async (t) => {
  const { db, docs } = await placeWith(t, numbered(9));
  const options = { orderBy: { field: 'n' }, filter: { n: { $gt: 0 } }, limit: 2 };
  const { cursor } = await docs.list(options);
  const changed = `${cursor.slice(0, 20)}${cursor[20] === 'A' ? 'B' : 'A'}${cursor.slice(21)}`;
  for (const forged of ['', 'abc', '{"$gt":1}', changed, cursor.slice(0, -2), `${cursor}!`])
    await refuses(
      t,
      docs.list({ ...options, cursor: forged }),
      'INVALID_ARGUMENT',
      /not one that list gave/,
    );
  await refuses(t, docs.list({ cursor: null }), 'INVALID_ARGUMENT', /cursor must be/);
  await refuses(t, docs.list({ cursor: 'A'.repeat(600_000) }), 'LIMIT_EXCEEDED');
  await refuses(t, docs.list({ limit: 100_001 }), 'LIMIT_EXCEEDED');
  await refuses(t, docs.list({ orderBy: 'n' }), 'INVALID_ARGUMENT', /orderBy must be an object/);
  await refuses(t, docs.facets(7), 'INVALID_ARGUMENT', /field must be/);
  const stale = /belongs to another list/;
  for (const other of [{ filter: {} }, { orderBy: { field: 'n', descending: true } }])
    await refuses(t, docs.list({ ...options, ...other, cursor }), 'INVALID_ARGUMENT', stale);
  t.deepEqual(idsOf((await docs.list({ ...options, cursor, limit: 3 })).rows), [2, 3, 4]);

  await db.dropCollection('docs');
  const again = await db.createCollection('docs', { dimension: 1, metric: 'l2' });
  await refuses(t, again.list({ ...options, cursor }), 'INVALID_ARGUMENT', stale);
});
