import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { indexedPlaceWith, placeWith, scanAll } from '../../fixtures/database.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

const withParity = (rows) => rows.map((row) => ({ ...row, metadata: { odd: row.id % 2 === 1 } }));

test('writes take effect in the order in which they were called', async (t) => {
  const { docs } = await placeWith(t, [{ id: 'other', vector: [0] }]);
  const results = await Promise.all([
    docs.upsert([{ id: 1, vector: [1] }]),
    docs.delete([1]),
    docs.upsert([{ id: 1, vector: [2] }]),
    docs.updateMetadata([{ id: 1, metadata: { a: 1 } }]),
    docs.upsert([{ id: 2, vector: [3], metadata: { a: 2 } }]),
    docs.delete({ filter: { a: 2 } }),
  ]);
  t.deepEqual([results[1], results[5]], [1, 1]);
  t.deepEqual(await docs.get([1, 2]), [
    { id: 1, vector: Float32Array.of(2), metadata: { a: 1 } },
    undefined,
  ]);
});

test('a delete and a count that are the first to filter on the same fields both finish', async (t) => {
  const { docs } = await placeWith(t, withParity(drawRows(100, (at) => [at])));
  for (let turns = 0; turns < 8; turns++) {
    const [first, second] = [{ [`a${turns}`]: 1 }, { [`b${turns}`]: null }];
    const deleted = docs.delete({ filter: { ...first, ...second } });
    for (let turn = 0; turn < turns; turn++) await setImmediate();
    t.deepEqual(await Promise.all([deleted, docs.count(second), docs.count(first)]), [0, 100, 0]);
  }
});

test('a field that is first filtered on during writes misses none of them', async (t) => {
  const draw = clusters(1, 2);
  const { docs } = await placeWith(t, withParity(drawRows(3000, draw)));
  const counted = docs.count({ odd: true });
  for (let first = 3000; first < 3100; first += 2)
    await docs.upsert(withParity(drawRows(2, draw, first)));
  t.true((await counted) >= 1500);
  t.is(await docs.count({ odd: true }), 1550);
});

test('a scan gives the rows as they were, through writes and a compaction', async (t) => {
  const rows = withParity(drawRows(2500, clusters(2, 3)));
  const place = await placeWith(t, rows);
  const { docs } = place;
  // In the background it could end before the last write, and leave that row's old version.
  await docs.pauseUpkeep();
  const scan = docs.scan();
  const seen = [(await scan.next()).value];
  await docs.delete({ filter: { odd: true } });
  await docs.upsert([{ id: 2400, vector: [0, 0, 0] }]);
  await docs.optimize();
  t.like(await docs.stats(), { rows: 1250, deletedRows: 0 });
  for await (const row of scan) seen.push(row);
  t.is(JSON.stringify(seen), JSON.stringify(rows));
  t.is((await scanAll(await place.reopen())).length, 1250);
});

for (const rerank of ['f16', 'disk']) {
  test(`reads are whole and right while rows churn and indexes change, with rerank ${rerank}`, async (t) => {
    const draw = clusters(3, 8);
    const rows = withParity(drawRows(4000, draw));
    const { docs } = await indexedPlaceWith(t, rows.slice(0, 1500), { index: { rerank } });
    const [all, odd] = [rows, rows.filter(({ id }) => id % 2)].map(
      (some) => new Oracle('l2', some),
    );
    let isWriting = true;
    const write = async () => {
      for (let first = 1500; first < 4000; first += 250) {
        await docs.upsert(rows.slice(first, first + 250));
        if (first % 1000 === 0) await docs.delete(idsOf(rows.slice(first - 300, first)));
        if (first % 500 === 0) await docs.optimize();
      }
    };
    const keepSearching = async (oracle, options) => {
      while (isWriting) {
        const query = draw();
        oracle.check(query, await docs.search(query, options), 10);
        t.is((await docs.get([7]))[0].id, 7);
      }
    };
    await Promise.all([
      write().finally(() => (isWriting = false)),
      keepSearching(all, {}),
      keepSearching(all, { exact: true, include: ['vector'] }),
      keepSearching(odd, { filter: { odd: true }, probes: 2 }),
    ]);
    t.is(await docs.count(), 3400);
  });
}

test('many small writes at once are all stored', async (t) => {
  const place = await placeWith(t, [{ id: 0, vector: [0] }]);
  const rows = times(500, (id) => ({
    id,
    vector: Float32Array.of(id),
    metadata: id % 7 === 3 ? { id } : undefined,
  }));
  await Promise.all(rows.map((row) => place.docs.upsert([row])));
  t.deepEqual(await scanAll(await place.reopen()), rows);
});
