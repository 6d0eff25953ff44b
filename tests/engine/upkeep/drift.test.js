// What upkeep does as rows drift, and what it tells of that.
import test from 'ava';
import { driveClock } from '../../fixtures/clock.js';
import { indexedPlaceWith, openDatabase, placeWith, settled } from '../../fixtures/database.js';
import { atLeast, refuses } from '../../fixtures/expectations.js';
import { idsOf, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';
import { segmentFiles, SMALL_BUDGET } from '../../fixtures/segmented-database.js';
import { changeFile, kindOf, withRecords } from '../../fixtures/stored-files.js';

function eventsOf(docs) {
  const events = [];
  docs.on('upkeep', (event) => events.push(event));
  return events;
}

const lastChanges = (events) => events.findLast(({ changes }) => changes).changes;

test.serial('a region that swells gets lists of its own, with no retraining', async (t) => {
  driveClock(t);
  const [draw, drawDense] = [clusters(1, 16, { count: 40 }), clusters(1, 16, { count: 1 })];
  const [old, dense] = [drawRows(8000, draw), drawRows(1200, drawDense, 8000)];
  const place = await indexedPlaceWith(t, old);
  const [events, before] = [eventsOf(place.docs), (await place.docs.stats()).index];
  await place.docs.upsert(dense);
  const { index, upkeep } = await settled(place.docs);
  t.like(upkeep.completed, { train: 1, rebalance: 1 });
  t.true(lastChanges(events).added > lastChanges(events).split);
  t.true(index.lists > before.lists && index.balance < before.balance + 0.1 && index.strays === 0);
  const queries = [...times(400, draw), ...times(60, drawDense)];
  atLeast(t, await new Oracle('l2', [...old, ...dense]).judge(await place.reopen(), queries), 0.93);
});

test('lists that lose their rows are merged away', async (t) => {
  const draw = clusters(2, 16, { count: 40 });
  const rows = drawRows(8000, draw);
  const { docs } = await indexedPlaceWith(t, rows);
  const [events, before] = [eventsOf(docs), (await docs.stats()).index];
  const isKept = ({ vector }) => vector[0] < 0.6;
  await docs.delete(idsOf(rows.filter((row) => !isKept(row))));
  await docs.optimize({ retrain: false });
  t.true(lastChanges(events).merged > 0 && (await docs.stats()).index.lists < before.lists);
  const queries = drawRows(300, draw)
    .filter(isKept)
    .map(({ vector }) => vector);
  atLeast(t, await new Oracle('l2', rows.filter(isKept)).judge(docs, queries), 0.93);
});

test('recall holds at every step of a stream that moves through new regions', async (t) => {
  const region = (step) => clusters(10 + step, 16, { count: 4 });
  const options = { window: { rows: 5000 } };
  const rows = times(5, (step) => drawRows(1000, region(step), 1000 * step)).flat();
  const { docs } = await indexedPlaceWith(t, rows, options);
  for (let step = 5; step < 15; step++) {
    const draw = region(step);
    rows.push(...drawRows(1000, draw, rows.length));
    await docs.upsert(rows.slice(-1000));
    const queries = [...times(100, draw), ...times(100, region(step - 3))];
    atLeast(t, await new Oracle('l2', rows.slice(-5000)).judge(docs, queries), 0.93);
  }
});

test.serial('paused upkeep says what is due and starts nothing, until it is resumed', async (t) => {
  const clock = driveClock(t);
  const rows = drawRows(5000, clusters(3, 8));
  const { docs } = await placeWith(t, rows);
  await docs.pauseUpkeep();
  const events = eventsOf(docs);
  await docs.search(rows[0].vector);
  clock.advance(60_000);
  t.like(await docs.stats(), { index: null, upkeep: { paused: true, due: { task: 'train' } } });
  await docs.resumeUpkeep();
  await settled(docs, ({ index }) => index);
  t.deepEqual(
    events.map(({ task, phase }) => `${task} ${phase}`),
    ['train start', 'train end'],
  );
});

test('pausing cancels the work that is under way', async (t) => {
  const rows = drawRows(6000, clusters(4, 16));
  const { docs } = await placeWith(t, rows);
  const events = eventsOf(docs);
  await new Promise((resolve) => {
    docs.on('upkeep', () => resolve(docs.pauseUpkeep()));
    void docs.search(rows[0].vector);
  });
  t.deepEqual(
    events.map(({ phase }) => phase),
    ['start', 'cancel'],
  );
  t.like(await docs.stats(), { index: null, upkeep: { running: false, error: null } });
});

function nextWarning(pattern) {
  return new Promise((resolve) => {
    process.removeAllListeners('warning');
    process.on('warning', ({ message }) => pattern.test(message) && resolve(message));
  });
}

test.serial('a failure in the background is an event, a warning and a statistic', async (t) => {
  const rows = drawRows(3000, clusters(5, 8));
  const { db, folder } = await indexedPlaceWith(t, rows, { index: { rerank: 'none' } });
  await db.close();
  const sealing = await openDatabase(t, folder, { memoryBudget: SMALL_BUDGET });
  await sealing.collection('docs');
  await sealing.close();
  // Both copies of some vectors are lost, and only compaction reads them.
  await withRecords(folder, (level, entries) =>
    level.del(entries.find(([key]) => kindOf(key) === 'V')[0]),
  );
  const [file] = await segmentFiles(folder, 'rows');
  await changeFile(file, (bytes) => bytes.fill(7, bytes.length >> 1, (bytes.length >> 1) + 8));
  const docs = await (await openDatabase(t, folder)).collection('docs');
  const [events, warning] = [eventsOf(docs), nextWarning(/Upkeep/)];
  await docs.delete(idsOf(rows.slice(1500)));
  t.regex(await warning, /"docs" failed.*page 0/);
  t.like(events.at(-1), { task: 'compact', phase: 'error', error: { code: 'CORRUPT' } });
  t.regex((await docs.stats()).upkeep.error, /page 0/);
  t.is((await docs.search(rows[0].vector)).length, 10);
});

test.serial(
  'a listener that throws is warned of and stops nothing, and one that is off hears nothing',
  async (t) => {
    const { docs } = await placeWith(t, drawRows(1000, clusters(6, 8)));
    const [warning, removed] = [nextWarning(/listener/), () => t.fail()];
    docs.on('upkeep', removed).off('upkeep', removed);
    docs.on('upkeep', () => {
      throw new Error('mine');
    });
    await docs.optimize();
    t.regex(await warning, /mine/);
    t.truthy((await docs.stats()).index);
    await refuses(t, async () => docs.on('upkep', removed), 'INVALID_ARGUMENT');
  },
);
