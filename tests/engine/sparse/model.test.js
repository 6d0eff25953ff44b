// Random calls on a sparse collection, beside a Map of what it should hold.
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { createPlace, scanAll } from '../../fixtures/database.js';
import { passes } from '../../fixtures/naive-filter.js';
import { Random, times } from '../../fixtures/random.js';
import { areNearest, drawSparse, storedRow } from '../../fixtures/sparse.js';

const SEED = Number(process.env.NEARLIST_TEST_SEED ?? 1);
const FILTERS = [undefined, { n: 3 }, { n: { $lt: 30 } }, { n: null }, { $id: { $in: [1, '2'] } }];

async function runModel(t, { window, memoryBudget }) {
  const random = new Random(SEED);
  const place = await createPlace(t, { sparse: true, metric: 'dot', window, memoryBudget });
  /** Oldest write first. */
  const model = new Map();
  const drawId = () => random.pick([Number, String])(random.below(250));
  const drawVector = () => drawSparse(random, 200, 10);
  const drawMetadata = () => (random.below(4) > 0 ? { n: random.below(40) } : undefined);
  const drawRows = () =>
    times(random.below(80), () => ({
      id: drawId(),
      vector: drawVector(),
      metadata: drawMetadata(),
    }));
  const put = (rows) => {
    for (const row of rows) (model.delete(row.id), model.set(row.id, row));
    for (const id of model.keys()) if (model.size > (window?.rows ?? Infinity)) model.delete(id);
    return rows;
  };
  const column = (rows, name) => rows.map((row) => row[name]);

  const changes = [
    () => place.docs.upsert(put(drawRows())),
    () => Promise.all(times(3, () => place.docs.upsert(put(drawRows())))).then(() => undefined),
    (rows = put(drawRows())) =>
      place.docs.upsert({
        ids: column(rows, 'id'),
        vectors: column(rows, 'vector'),
        metadata: column(rows, 'metadata'),
      }),
    () => place.docs.load(put(drawRows()).values()),
    async (ids = times(40, drawId)) =>
      t.is(await place.docs.delete(ids), ids.filter((id) => model.delete(id)).length),
    async (filter = { n: { $gt: 25 + random.below(15) } }) => {
      const doomed = [...model.values()].filter((row) => passes(row, filter));
      t.is(await place.docs.delete({ filter }), doomed.length);
      for (const { id } of doomed) model.delete(id);
    },
    () => {
      const chosen = [...model.values()].filter(() => random.below(10) === 0);
      const rows = put(chosen.map((row) => ({ ...row, metadata: drawMetadata() })));
      return place.docs.updateMetadata(rows.map(({ id, metadata }) => ({ id, metadata })));
    },
    () => place.docs.optimize(),
    () => place.reopen(),
  ];
  // Writes that are joined pass through a window as one, which the model does not follow.
  if (window) changes.splice(1, 1);

  for (let step = 0; step < 24; step++) {
    await (step < changes.length ? changes[step] : random.pick(changes))();
    const [{ docs }, rows] = [place, [...model.values()]];
    const options = { k: random.pick([1, 10, 1000]), filter: random.pick(FILTERS) };
    const queries = times(3, drawVector);
    const results = await docs.searchBatch(queries, options);
    queries.forEach((query, at) => areNearest(t, results[at], rows, query, options));
    t.deepEqual(await docs.search(queries[0], options), results[0]);
    t.deepEqual(await Promise.all(queries.map((query) => docs.search(query, options))), results);
    const ids = times(5, drawId);
    t.deepEqual(
      await docs.get(ids),
      ids.map((id) => model.get(id) && storedRow(model.get(id))),
    );
    t.is(await docs.count(), model.size);
  }
  t.deepEqual(await scanAll(await place.reopen()), [...model.values()].map(storedRow));
}

test('a sparse collection agrees with brute force through writes, deletes and reopenings', (t) =>
  runModel(t, {}));

test('a sparse collection does so under a window of rows and a memory budget', (t) =>
  runModel(t, { window: { rows: 150 }, memoryBudget: 1 << 16 }));

test('a large sparse collection is searched exactly while it is written, and gets no index', async (t) => {
  const random = new Random(3);
  const rows = times(40_000, (id) => ({ id, vector: drawSparse(random, 3000, 4) }));
  const { docs } = await createPlace(t, { sparse: true, metric: 'dot' });
  await docs.upsert(rows.slice(0, 100));
  const queries = [
    ...times(2, () => drawSparse(random, 3000, 30)),
    { indices: [900, 901], values: [1, -1] },
  ];
  const first = { filter: { $id: { $in: times(100, (id) => id) } } };
  let isLoaded = false;
  const loaded = docs.load(rows.slice(100)).finally(() => (isLoaded = true));
  do areNearest(t, (await docs.searchBatch(queries, first))[0], rows.slice(0, 100), queries[0]);
  while (!(await setImmediate(), isLoaded));
  await loaded;
  await docs.optimize();
  t.like(await docs.stats(), { rows: rows.length, index: null, upkeep: { due: null } });
  for (const [at, hits] of (await docs.searchBatch(queries, { k: 30 })).entries())
    areNearest(t, hits, rows, queries[at], { k: 30 });

  const few = rows.filter(({ id }) => id % 100 === 99);
  const among = { k: 400, filter: { $id: { $in: few.map(({ id }) => id) } } };
  areNearest(t, await docs.search(queries[0], among), few, queries[0], { k: 400 });
  const [best] = await docs.search(queries[2]);
  await docs.upsert([{ id: 'tie', vector: rows[best.id].vector }]);
  t.deepEqual(await docs.search(queries[2], { k: 2 }), [best, { ...best, id: 'tie' }]);
  await docs.delete(['tie', best.id]);
  areNearest(t, await docs.search(queries[2]), rows.toSpliced(best.id, 1), queries[2]);
});
