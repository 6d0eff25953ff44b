// Requests with large answers, many fields or long lists.
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { placeWith, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { areFirst, largeRows, ORIGIN, WITH_METADATA } from '../../fixtures/large-rows.js';
import { times } from '../../fixtures/random.js';

const rowsWith = (count, metadataOf) =>
  times(count, (id) => ({ id, vector: [id, 0], metadata: metadataOf(id) }));

test('an answer of more than 256 MiB is refused, by its real size', async (t) => {
  const rows = largeRows(200, 100_000);
  const { docs } = await placeWith(t, rows);
  const queries = times(500, () => ORIGIN);
  const options = { k: 100, ...WITH_METADATA };
  await refuses(t, docs.searchBatch(queries, options), 'LIMIT_EXCEEDED', /fewer rows/);
  await refuses(t, docs.get(times(4000, (at) => at % 200)), 'LIMIT_EXCEEDED', /fewer rows/);
  t.is((await docs.searchBatch(queries, { k: 100 })).length, 500);
  t.true(areFirst(await docs.search(ORIGIN, options), rows, 100));
});

test('searches that are too large only together are each answered', async (t) => {
  const rows = largeRows(100, 100_000);
  const { docs } = await placeWith(t, rows);
  const search = async () =>
    areFirst(await docs.search(ORIGIN, { k: 100, ...WITH_METADATA }), rows, 100);
  t.deepEqual(await Promise.all(times(28, search)), Array(28).fill(true));
});

test('filters on 1,000 paths that no row has do not get in the way of the next', async (t) => {
  const { docs } = await placeWith(
    t,
    rowsWith(50, (id) => ({ lang: id % 5 ? 'de' : 'en' })),
  );
  let found = 0;
  for (let user = 0; user < 1100; user++) found += await docs.count({ [`acl.u${user}`]: true });
  t.is(found, 0);
  t.is(await docs.count({ lang: 'en' }), 10);
});

test('filters on 300 fields answer rightly in turn, though their indexes are evicted', async (t) => {
  const rows = rowsWith(600, (id) => ({ [`f${id % 300}`]: id }));
  const { docs } = await placeWith(t, rows);
  const idsWith = async (field) => {
    const hits = await docs.search(ORIGIN, { filter: { [`f${field}`]: { $gte: 0 } } });
    return hits.map(({ id }) => id);
  };
  for (let field = 0; field < 300; field++) t.deepEqual(await idsWith(field), [field, field + 300]);
  await docs.delete(times(300, Number));
  await docs.upsert(rowsWith(300, (id) => ({ [`f${(id + 1) % 300}`]: id })));
  for (let field = 0; field < 300; field++)
    t.deepEqual(await idsWith(field), [(field + 299) % 300, field + 300]);
  t.is(await docs.count({ $or: times(300, (at) => ({ [`f${at}`]: { $lt: 450 } })) }), 450);
});

test('an $or over 100 new fields can be aborted, and is answered rightly afterwards', async (t) => {
  const { docs } = await placeWith(
    t,
    rowsWith(10_000, (id) => ({ [`f${id % 200}`]: id % 3 })),
  );
  const filter = { $or: times(100, (at) => ({ [`f${at}`]: 0 })) };
  const controller = new AbortController();
  const search = docs.search(ORIGIN, { filter, signal: controller.signal });
  const aborted = refuses(t, search, 'ABORTED');
  await setImmediate();
  controller.abort();
  await aborted;
  const due = times(10_000, Number).filter((id) => id % 200 < 100 && id % 3 === 0);
  t.is(await docs.count(filter), due.length);
  const hits = await docs.search(ORIGIN, { filter, k: 50 });
  t.deepEqual(
    hits.map(({ id }) => id),
    due.slice(0, 50),
  );
});

test('the event loop turns during a filter with a million values, which the caller may reuse', async (t) => {
  const { docs } = await placeWith(
    t,
    rowsWith(100, (id) => ({ n: id })),
  );
  const values = times(1_000_000, (at) => 90 + at);
  let turns = 0;
  let isDone = false;
  const counted = docs.count({ n: { $in: values } }).finally(() => (isDone = true));
  values.fill(0);
  for (; !isDone; turns++) await setImmediate();
  t.is(await counted, 10);
  t.true(turns > 50);
});

test('long lists of strings and of ids select the right rows', async (t) => {
  const { docs } = await placeWith(
    t,
    rowsWith(100, (id) => ({ user: `u${id}` })),
  );
  const ids = times(50_000, (at) => 90 + at);
  const users = ids.map((id) => `u${id}`);
  t.is(await docs.count({ user: { $nin: users } }), 90);
  t.is((await scanAll(docs, { filter: { $id: { $in: ids } } })).length, 10);
  t.is((await docs.search(ORIGIN, { filter: { user: { $in: users } } }))[0].id, 90);
  t.is(await docs.delete({ filter: { $id: { $nin: ids } } }), 90);
});
