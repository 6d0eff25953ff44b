import test from 'ava';
import { driveClock } from '../../fixtures/clock.js';
import {
  createPlace,
  nextUpkeep,
  openDatabase,
  placeWith,
  scanAll,
  settled,
} from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

const line = (count, first) => drawRows(count, (id) => [id], first);
const idsIn = async (docs) => idsOf(await scanAll(docs));

test('a window of rows keeps those written last, across reopening', async (t) => {
  const place = await placeWith(t, line(8), { window: { rows: 5 } });
  t.deepEqual(await idsIn(place.docs), [3, 4, 5, 6, 7]);
  await place.docs.updateMetadata([{ id: 3, metadata: { again: true } }]);
  await place.docs.upsert(line(1, 8));
  t.deepEqual(await idsIn(await place.reopen()), [5, 6, 7, 3, 8]);
  t.deepEqual(idsOf(await place.docs.search([0], { k: 2 })), [3, 5]);
});

test('deleting rows does not bring back those that have expired', async (t) => {
  const place = await placeWith(t, line(8), { window: { rows: 5 } });
  t.is(await place.docs.delete([0, 6, 7]), 2);
  t.deepEqual(await idsIn(await place.reopen()), [3, 4, 5]);
});

test.serial('a window of time lets rows go, also while closed and after compaction', async (t) => {
  const clock = driveClock(t);
  const place = await placeWith(t, line(3), { window: { ms: 60_000 } });
  clock.jump(20_000);
  await place.docs.upsert(line(2, 2));
  clock.jump(20_000);
  await place.docs.upsert(line(1, 4));
  clock.jump(19_000);
  t.is(await place.docs.count(), 5);
  clock.jump(2000);
  t.deepEqual(idsOf(await place.docs.search([0])), [2, 3, 4]);
  await place.docs.optimize();
  t.like(await place.docs.stats(), { rows: 3, deletedRows: 0 });
  await place.db.close();
  clock.jump(20_000);
  t.deepEqual(await idsIn(await place.reopen()), [4]);
});

test.serial(
  'expired rows give their space back with no call to the collection but stats',
  async (t) => {
    const clock = driveClock(t);
    const { docs } = await placeWith(t, drawRows(2000, clusters(1, 8)), { window: { ms: 100 } });
    const compacted = nextUpkeep(docs, 'compact', 'end');
    clock.advance(101);
    await compacted;
    t.like(await settled(docs), { rows: 0, deletedRows: 0 });
  },
);

test('an indexed window never gives an expired row', async (t) => {
  const draw = clusters(2, 8);
  const rows = drawRows(6000, draw);
  const { docs } = await createPlace(t, { dimension: 8, window: { rows: 2000 } });
  for (let end = 2000; end <= 6000; end += 500) {
    await docs.upsert(rows.slice(end === 2000 ? 0 : end - 500, end));
    if (end === 2000) await docs.optimize();
    const oracle = new Oracle('l2', rows.slice(end - 2000, end));
    t.true((await oracle.judge(docs, times(50, draw), { probes: 8, candidates: 100 })) > 0.9);
  }
});

test('a window that makes no sense is refused', async (t) => {
  const db = await openDatabase(t);
  for (const window of [{}, { rows: 0 }, { ms: -1 }, { rows: 1, ms: 1 }, { days: 1 }, 5]) {
    const created = db.createCollection('docs', { dimension: 1, metric: 'l2', window });
    await refuses(t, created, 'INVALID_ARGUMENT', /window/);
  }
});
