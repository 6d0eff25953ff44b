// The upkeep of many collections, which share one scheduler.
import test from 'ava';
import { driveClock } from '../../fixtures/clock.js';
import { nextUpkeep, openDatabase, placeWith, settled } from '../../fixtures/database.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

const OPTIONS = { dimension: 8, metric: 'l2' };

async function filled(db, name, rows, options) {
  const collection = await db.createCollection(name, { ...OPTIONS, ...options });
  await collection.upsert(rows);
  return collection;
}

test.serial('one timer moves the windows of thirty collections', async (t) => {
  const clock = driveClock(t);
  const db = await openDatabase(t);
  const rows = drawRows(1024, clusters(1, 8));
  const all = await Promise.all(
    times(30, (at) => filled(db, `t${at}`, rows, { window: { ms: 100 + at } })),
  );
  t.is(clock.timerCount, 1);
  const compacted = all.map((collection) => nextUpkeep(collection, 'compact', 'end'));
  clock.advance(202);
  await Promise.all(compacted);
  for (const collection of all) t.like(await collection.stats(), { rows: 0, deletedRows: 0 });
  await db.close();
  t.is(clock.timerCount, 0);
});

test.serial('collections are trained one at a time, and one that is searched first', async (t) => {
  const clock = driveClock(t);
  const db = await openDatabase(t);
  const rows = drawRows(4096, clusters(2, 8));
  const events = [];
  const all = [];
  for (const name of ['a', 'b', 'c']) {
    const collection = await filled(db, name, rows);
    all.push(collection.on('upkeep', ({ phase }) => events.push(`${name} ${phase}`)));
  }
  const trained = all.map((collection) => nextUpkeep(collection, 'train', 'end'));
  clock.advance(501);
  await all[2].search(rows[0].vector);
  await Promise.all(trained);
  t.deepEqual(events, ['a start', 'a end', 'c start', 'c end', 'b start', 'b end']);
});

test.serial('compaction does not rest, however long the last one took', async (t) => {
  const clock = driveClock(t);
  const rows = drawRows(1500, clusters(3, 8));
  const { docs } = await placeWith(t, rows);
  docs.on('upkeep', () => clock.jump(10_000));
  for (let round = 0; round < 3; round++) {
    const compacted = nextUpkeep(docs, 'compact', 'end');
    await docs.upsert(rows);
    await compacted;
  }
  t.like(await settled(docs), { deletedRows: 0, upkeep: { completed: { compact: 3 } } });
});

test.serial("compaction does not wait for another collection's training", async (t) => {
  driveClock(t);
  const db = await openDatabase(t);
  const large = await filled(db, 'large', drawRows(20_000, clusters(4, 32)), {
    dimension: 32,
    index: { quantizer: 'aq', bits: 8 },
  });
  const rows = drawRows(1024, clusters(5, 8));
  const churning = await filled(db, 'churning', rows);
  await large.search(new Float32Array(32));
  const compacted = nextUpkeep(churning, 'compact', 'end');
  await churning.upsert(rows);
  await compacted;
  t.like(await large.stats(), { index: null, upkeep: { running: true } });
});
