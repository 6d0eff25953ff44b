import test from 'ava';
import { driveClock } from '../../fixtures/clock.js';
import {
  createPlace,
  indexedPlaceWith,
  nextUpkeep,
  placeWith,
  settled,
} from '../../fixtures/database.js';
import { atLeast } from '../../fixtures/expectations.js';
import { Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';

test.serial('an index is built unasked, and rebuilt when the collection outgrows it', async (t) => {
  driveClock(t);
  const draw = clusters(1, 8);
  const { docs } = await placeWith(t, drawRows(4096, draw));
  const first = await settled(docs, ({ index }) => index);
  await docs.upsert(drawRows(4500, draw, 4096));
  t.like(await settled(docs, ({ index }) => index.lists > first.index.lists), { rows: 8596 });
});

test.serial('a first index waits until writes have paused for half a second', async (t) => {
  const clock = driveClock(t);
  const draw = clusters(6, 8);
  const { docs } = await placeWith(t, drawRows(4096, draw));
  clock.advance(499);
  await docs.upsert(drawRows(1, draw, 4096));
  clock.advance(499);
  t.like(await docs.stats(), { index: null, upkeep: { running: false, due: { task: 'train' } } });
  const trained = nextUpkeep(docs, 'train', 'end');
  clock.advance(2);
  await trained;
  t.truthy((await docs.stats()).index);
});

test.serial(
  'recall holds for rows far from those trained on, and stats show the drift',
  async (t) => {
    driveClock(t);
    const draw = clusters(2, 16);
    const drawFar = () => draw().map((value) => value + 50);
    const [near, far] = [drawRows(2000, draw), drawRows(2000, drawFar, 2000)];
    const { docs } = await indexedPlaceWith(t, near);
    t.is((await docs.stats()).index.drift, 1);
    await docs.upsert(far);
    atLeast(t, (await docs.stats()).index.drift, 10, 'drift');
    const [oracle, queries] = [new Oracle('l2', [...near, ...far]), times(100, drawFar)];
    atLeast(t, await oracle.judge(docs, queries), 0.93);
    await settled(docs, ({ index }) => index.drift === 1);
    atLeast(t, await oracle.judge(docs, queries), 0.93);
  },
);

test.serial('steady churn takes steady space', async (t) => {
  driveClock(t);
  const rows = drawRows(1500, clusters(3, 8));
  const { docs } = await indexedPlaceWith(t, rows);
  const before = await docs.stats();
  for (let round = 0; round < 15; round++) await docs.upsert(rows);
  const after = await settled(docs, ({ deletedRows }) => deletedRows < 1500);
  t.is(after.rows, 1500);
  t.true(after.memoryBytes < 3 * before.memoryBytes && after.diskBytes < 3 * before.diskBytes);
});

test.serial('closing in the middle of background work loses nothing', async (t) => {
  driveClock(t);
  const rows = drawRows(6000, clusters(4, 16));
  const place = await placeWith(t, rows);
  for (const calls of [0, 50, 500]) {
    await place.docs.search(rows[0].vector);
    for (let call = 0; call < calls; call++) await place.docs.stats();
    t.is(await (await place.reopen()).count(), 6000);
  }
  await settled(place.docs, ({ index }) => index);
  t.is((await place.docs.search(rows[5].vector))[0].id, 5);
});

test('a timer keeps firing and searches are answered while 200,000 rows are loaded and indexed', async (t) => {
  const draw = clusters(5, 4);
  const vectors = new Float32Array(200_000 * 4);
  for (let at = 0; at < vectors.length; at += 4) vectors.set(draw(), at);
  const { docs } = await createPlace(t, { dimension: 4 });
  await docs.upsert(drawRows(10, draw));

  let phase = 'load';
  const answered = new Set();
  // One at a time: on a busy machine a queue of searches could outlast a whole phase.
  let search;
  const timer = setInterval(() => {
    const began = phase;
    search ??= docs.search(draw()).then((hits) => {
      t.is(hits.length, 10);
      if (phase === began) answered.add(phase);
      search = undefined;
    });
  }, 10);
  t.teardown(() => clearInterval(timer));
  await docs.load({ ids: Uint32Array.from({ length: 200_000 }, (_, at) => 10 + at), vectors });
  await docs.optimize({ onProgress: ({ stage }) => (phase = stage) });
  clearInterval(timer);
  await search;
  for (const long of ['load', 'train']) t.true(answered.has(long), `no search during ${long}`);
  t.is(await docs.count(), 200_010);
});
