// Writers that outrun compaction are slowed, and never for longer than it can help.
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { CurrentStore } from '../../../dist/engine/store/current-store.js';
import { Store } from '../../../dist/engine/store/store.js';
import { driveClock, drivenClock } from '../../fixtures/clock.js';
import { createPlace } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { times } from '../../fixtures/random.js';
import { folderBytes } from '../../fixtures/stored-files.js';

/** Too few rows for an index, of 4 KiB each. */
const LIVE = 3000;
const DIMENSION = 1024;
/** A compaction is due at 1,500 dead rows, and 500 more rows may be written until it is done. */
const DUE = 1500;
const ROOM = 500;

const idsFrom = (first, count) => times(count, (at) => first + at);
/** Values that need all their bits, since others are stored in fewer. */
const VALUES = new Float32Array([0.1, 0.2, 0.3]);
const rowsFrom = (first, count, value = VALUES[0]) => ({
  ids: idsFrom(first, count),
  vectors: new Float32Array(count * DIMENSION).fill(value),
});

const overwrite = (docs, first, count) => docs.upsert(rowsFrom(first % LIVE, count));
const append = (docs, first, count) => docs.upsert(rowsFrom(first, count));
const CHURNS = {
  'small overwrites': { batch: 50, write: overwrite },
  'overwrites of every row at once': { batch: LIVE, write: overwrite },
  'overwrites that are not awaited': { batch: 600, write: overwrite, atOnce: 15 },
  'a window of rows': { batch: 200, write: append, window: { rows: LIVE } },
  'a window of time': {
    batch: 200,
    write: (docs, first, count) => append(docs, first, count).then(() => drivenClock.jump(1000)),
    window: { ms: 15_500 },
  },
  'inserts and deletes': {
    batch: 200,
    write: (docs, first, count) =>
      Promise.all([
        append(docs, first, count),
        first >= LIVE && docs.delete(idsFrom(first - LIVE, count)),
      ]),
  },
};

for (const [name, { batch, write, atOnce = 1, window }] of Object.entries(CHURNS)) {
  test.serial(`the folder stays within four times its settled size under ${name}`, async (t) => {
    driveClock(t);
    const { docs, folder } = await createPlace(t, { dimension: DIMENSION, window });
    const vectorBytes = LIVE * DIMENSION * 4;
    // LevelDB and the segments each hold every vector once.
    const settledBytes = 2 * vectorBytes;
    const writeAndMeasure = async (first) => {
      await write(docs, first, batch);
      const { rows, deletedRows, memoryBytes } = await docs.stats();
      t.true(deletedRows <= (rows * (DUE + ROOM)) / LIVE + batch, `${deletedRows} dead rows`);
      t.true(memoryBytes <= 4 * vectorBytes, `${memoryBytes} bytes of memory`);
      t.true((await folderBytes(folder)) <= 4 * settledBytes);
    };
    for (let first = 0; first < 3 * LIVE; first += atOnce * batch)
      await Promise.all(times(atOnce, (at) => writeAndMeasure(first + at * batch)));
    await docs.optimize();
    t.like(await docs.stats(), { rows: LIVE, upkeep: { slowingWrites: false } });
    t.true((await folderBytes(folder)) <= 1.2 * settledBytes);
  });
}

/** A place whose compaction has begun, and goes no further until it is let go or made to fail. */
async function placeThatIsBehind(t, options) {
  const clock = driveClock(t);
  const place = await createPlace(t, { dimension: DIMENSION, ...options });
  await place.docs.upsert(rowsFrom(0, LIVE));
  const compaction = {};
  const held = new Promise((letGo, fail) => Object.assign(compaction, { letGo, fail }));
  const { createSibling } = CurrentStore.prototype;
  CurrentStore.prototype.createSibling = async function (index) {
    await held;
    return createSibling.call(this, index);
  };
  t.teardown(() => {
    CurrentStore.prototype.createSibling = createSibling;
    compaction.letGo();
  });
  await place.docs.upsert(rowsFrom(0, DUE));
  t.like(await place.docs.stats(), { upkeep: { due: { task: 'compact' }, slowingWrites: false } });
  return { ...place, clock, compaction };
}

/** The same, with a write that has to wait for the end of that compaction. */
async function placeWithHeldWrite(t, options) {
  const place = await placeThatIsBehind(t, options);
  const written = place.docs.upsert(rowsFrom(0, 2 * ROOM, VALUES[1]));
  await setImmediate();
  t.like(await place.docs.stats(), { deletedRows: DUE, upkeep: { slowingWrites: true } });
  return { ...place, written };
}

test.serial('pauses start short, and grow as the room for dead rows runs out', async (t) => {
  const { docs, clock } = await placeThatIsBehind(t);
  let appends = 0;
  const { append: appendNow } = Store.prototype;
  t.teardown(() => (Store.prototype.append = appendNow));
  Store.prototype.append = function (batch) {
    appends++;
    return appendNow.call(this, batch);
  };
  const pauses = [];
  for (let write = 0; write < 9; write++) {
    const written = docs.upsert(rowsFrom(0, 50));
    pauses[write] = 0;
    for (await setImmediate(); appends === write; await setImmediate()) {
      clock.advance(1);
      pauses[write]++;
    }
    await written;
  }
  t.is(pauses[0], 0);
  t.true(
    pauses.slice(1).every((pause, at) => pause > pauses[at]),
    pauses.join(),
  );
  t.like(await docs.stats(), { deletedRows: DUE + 450, upkeep: { slowingWrites: true } });
});

test.serial('writes that wait for compaction are made in the order of their calls', async (t) => {
  const { docs, compaction, written } = await placeWithHeldWrite(t);
  const later = [
    docs.delete([0, 1]),
    docs.upsert(rowsFrom(1, 1, VALUES[2])),
    docs.updateMetadata([{ id: 2, metadata: { n: 1 } }]),
  ];
  compaction.letGo();
  await Promise.all([written, ...later]);
  const [deleted, rewritten, updated] = await docs.get([0, 1, 2]);
  t.deepEqual([deleted, rewritten.vector[0], updated.vector[0]], [undefined, VALUES[2], VALUES[1]]);
  t.deepEqual(updated.metadata, { n: 1 });
});

test.serial('updates of metadata are slowed too, and deletes are not', async (t) => {
  const { docs, compaction } = await placeThatIsBehind(t);
  t.is(await docs.delete(idsFrom(LIVE - 100, 100)), 100);
  const updated = docs.updateMetadata(times(2 * ROOM, (id) => ({ id, metadata: { id } })));
  await setImmediate();
  t.like(await docs.stats(), { deletedRows: DUE + 100, upkeep: { slowingWrites: true } });
  compaction.letGo();
  t.deepEqual(await updated, { count: 2 * ROOM });
});

test.serial('rows expire and reads are answered while a write waits', async (t) => {
  const { docs, clock, compaction, written } = await placeWithHeldWrite(t, {
    window: { ms: 60_000 },
  });
  clock.jump(120_000);
  t.is(await docs.count(), 0);
  compaction.letGo();
  await written;
  t.is(await docs.count(), 2 * ROOM);
});

test.serial('optimize() follows a write that waits, and can be aborted meanwhile', async (t) => {
  const { docs, compaction, written } = await placeWithHeldWrite(t);
  const controller = new AbortController();
  const aborted = refuses(t, docs.optimize({ signal: controller.signal }), 'ABORTED');
  const optimized = docs.optimize();
  controller.abort();
  await aborted;
  compaction.letGo();
  await Promise.all([written, optimized]);
  t.like(await docs.stats(), { rows: LIVE, deletedRows: 0 });
});

const RELEASES = {
  'upkeep is paused': ({ docs }) => docs.pauseUpkeep(),
  'the database is closed': ({ db }) => db.close(),
  'the collection is dropped': ({ db }) => db.dropCollection('docs'),
};

for (const [name, release] of Object.entries(RELEASES)) {
  test.serial(`a write that waits for compaction is made at once when ${name}`, async (t) => {
    const place = await placeWithHeldWrite(t);
    const released = release(place);
    t.deepEqual(await place.written, { count: 2 * ROOM });
    place.compaction.letGo();
    await released;
  });
}

test.serial('writers are not slowed for a compaction that fails', async (t) => {
  process.removeAllListeners('warning');
  const { docs, compaction, written } = await placeWithHeldWrite(t);
  compaction.fail(new Error('no room'));
  await written;
  await docs.upsert(rowsFrom(0, LIVE));
  const { deletedRows, upkeep } = await docs.stats();
  t.is(deletedRows, DUE + 2 * ROOM + LIVE);
  t.false(upkeep.slowingWrites);
  t.regex(upkeep.error, /no room/);
});
