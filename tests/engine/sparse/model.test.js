// Random calls on a sparse collection, beside a Map of what it should hold.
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

  for (let step = 0; step < 45; step++) {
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
