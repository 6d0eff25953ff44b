// The check of live queries against exact search, and the correction that follows from it.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import test from 'ava';
import { open } from 'nearlist';
import pino from 'pino';
import { serve } from '../../../dist/api/grpc/server/server.js';
import { observedRecalls } from '../../../dist/engine/embedded.js';
import { driveClock, drivenClock } from '../../fixtures/clock.js';
import { commandIn } from '../../fixtures/command.js';
import { indexedPlaceWith, temporaryFolder } from '../../fixtures/database.js';
import { atLeast, refuses } from '../../fixtures/expectations.js';
import { METRICS, Oracle } from '../../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../../fixtures/random.js';

const DIMENSION = 48;
const FIRST_CHECK_MILLISECONDS = 5000;

/** Rows in wide clusters. Odd queries lie between the clusters, and all to one side of the rows. */
function workload() {
  const drawRow = clusters(1, DIMENSION, { count: 300, spread: 0.45 });
  const random = new Random(2);
  const side = random.vector(DIMENSION);
  const drawOdd = () => side.map((value) => 0.45 * value + 0.45 * random.normal());
  const rows = drawRows(30_000, drawRow).map((row) => ({ ...row, metadata: { half: row.id % 2 } }));
  return { rows, drawRow, drawOdd };
}

const observedIn = async (docs) => (await docs.stats()).index.observed;

/** Lets the wait for more queries pass, and gives the findings once they rest on more than `queries`. */
async function checked(docs, queries = 0) {
  drivenClock.advance(FIRST_CHECK_MILLISECONDS);
  while (!((await observedIn(docs))?.queries > queries)) await setTimeout(5);
  return observedIn(docs);
}

async function meanRows(docs, queries) {
  let sum = 0;
  for (const query of queries) sum += (await docs.explain(query)).actual.rows;
  return sum / queries.length;
}

for (const metric of METRICS) {
  test.serial(`queries unlike the rows get the recall that they ask for: ${metric}`, async (t) => {
    driveClock(t);
    const { rows, drawOdd } = workload();
    const { docs } = await indexedPlaceWith(t, rows, { metric });
    const oracle = new Oracle(metric, rows);
    const tested = times(400, drawOdd);
    const { recall: before } = await docs.measureRecall(tested);
    t.true(before < 0.9, `the queries are not hard: ${before}`);
    t.is(await observedIn(docs), null);

    for (const query of times(300, drawOdd)) await docs.search(query);
    const observed = await checked(docs);
    const after = await oracle.judge(docs, tested);
    atLeast(t, after, 0.93);
    t.true(after < 0.98, `the correction overshoots: ${after}`);
    t.true(Math.abs(observed.recall - after) < 0.03);
    t.true(Math.abs(observed.asked - 0.95) < 1e-9);
    t.is(observed.queries, 192);
    const { plan, reason } = await docs.explain(tested[0]);
    t.true(plan.effort.unusual > 1);
    t.regex(reason, /live queries fell short/);
    const singly = [];
    for (const query of tested) singly.push(await docs.search(query));
    t.deepEqual(await docs.searchBatch(tested), singly);
  });
}

test.serial("one client's odd queries hardly add to the work of another's", async (t) => {
  driveClock(t);
  const { rows, drawRow, drawOdd } = workload();
  const { docs } = await indexedPlaceWith(t, rows);
  const ordinary = times(200, drawRow);
  const odd = times(200, drawOdd);
  const before = { ordinary: await meanRows(docs, ordinary), odd: await meanRows(docs, odd) };
  await docs.searchBatch(times(500, (at) => (at % 3 ? drawOdd() : drawRow())));
  await checked(docs);
  t.true((await meanRows(docs, odd)) > 1.5 * before.odd);
  t.true((await meanRows(docs, ordinary)) < 1.3 * before.ordinary);
});

test.serial('ordinary queries are observed, and their plan stays as it is', async (t) => {
  driveClock(t);
  const { rows } = workload();
  const { docs } = await indexedPlaceWith(t, rows);
  // Their own rows are among their neighbours, so they are no harder than those of the calibration.
  const queries = rows.slice(0, 100).map(({ vector }) => vector);
  const before = await docs.searchBatch(queries);
  const observed = await checked(docs);
  t.is(observed.queries, 100);
  t.true(Math.abs(observed.recall - new Oracle('l2', rows).recall(queries, before, 10)) < 0.003);
  t.deepEqual(await docs.searchBatch(queries), before);
});

test.serial('filtered searches are corrected apart from the others', async (t) => {
  driveClock(t);
  const { rows, drawOdd } = workload();
  const { docs } = await indexedPlaceWith(t, rows);
  const filter = { half: 1 };
  for (const known of [0, 192]) {
    await docs.searchBatch(times(200, drawOdd), { filter });
    await checked(docs, known);
  }
  const matching = rows.filter(({ metadata }) => metadata.half === 1);
  atLeast(t, await new Oracle('l2', matching).judge(docs, times(200, drawOdd), { filter }), 0.93);
  t.truthy((await docs.explain(drawOdd(), { filter })).plan.effort);
  t.is((await docs.explain(drawOdd())).plan.effort, undefined);
});

test.serial('after a check, none is made for 99 times as long as it took', async (t) => {
  const clock = driveClock(t);
  const { rows, drawRow } = workload();
  const { docs } = await indexedPlaceWith(t, rows);
  await docs.searchBatch(times(40, drawRow));
  clock.advance(FIRST_CHECK_MILLISECONDS);
  clock.jump(400);
  while (!(await observedIn(docs))) await setTimeout(5);
  // This waits for the check to end.
  await docs.pauseUpkeep();
  await docs.resumeUpkeep();

  clock.advance(99 * 400 - 10);
  await docs.searchBatch(times(50, drawRow));
  clock.advance(20);
  await docs.searchBatch(times(60, drawRow));
  t.is((await checked(docs, 40)).queries, 40 + 60);
});

test.serial('only valid searches that ask for a recall are sampled', async (t) => {
  driveClock(t);
  const { rows, drawRow } = workload();
  const { docs } = await indexedPlaceWith(t, rows, { metric: 'cosine', index: { rerank: 'int8' } });
  for (const options of [{ exact: true }, { probes: 2 }, { candidates: 20 }, { maxDistance: 0.2 }])
    await docs.searchBatch(times(5, drawRow), options);
  await refuses(t, docs.search(new Float32Array(DIMENSION)), 'INVALID_VECTOR');
  await refuses(t, docs.search(drawRow().fill(NaN)), 'INVALID_VECTOR');
  await refuses(t, docs.search(drawRow(), { recall: 1 }), 'INVALID_ARGUMENT');
  await docs.searchBatch(times(20, drawRow), { k: 5, recall: 0.8 });
  await docs.searchBatch(times(20, drawRow), { k: 20, recall: 0.9 });
  const { queries, asked } = await checked(docs);
  t.is(queries, 40);
  t.true(Math.abs(asked - 0.85) < 1e-9);
});

test.serial('nothing is sampled with checkRecall: false, or while upkeep is paused', async (t) => {
  const clock = driveClock(t);
  const { rows, drawOdd } = workload();
  const place = await indexedPlaceWith(t, rows);
  await place.docs.pauseUpkeep();
  await place.docs.searchBatch(times(100, drawOdd));
  await place.docs.resumeUpkeep();
  await place.docs.searchBatch(times(33, drawOdd));
  t.is((await checked(place.docs)).queries, 33);

  const docs = await place.reopen({ checkRecall: false });
  await docs.searchBatch(times(100, drawOdd));
  clock.advance(2 * FIRST_CHECK_MILLISECONDS);
  // Ten times the searches that a check would make.
  await docs.measureRecall(times(1000, drawOdd));
  t.is((await observedIn(docs)).queries, 33);
  await refuses(t, open(await temporaryFolder(t), { checkRecall: 'no' }), 'INVALID_ARGUMENT');
});

test.serial('closing cancels a check that is under way', async (t) => {
  const clock = driveClock(t);
  const { rows, drawOdd } = workload();
  const place = await indexedPlaceWith(t, rows);
  await place.docs.searchBatch(times(200, drawOdd));
  clock.advance(FIRST_CHECK_MILLISECONDS);
  t.is(await observedIn(await place.reopen()), null);
});

test.serial(
  'the figures reach the metrics and nearlist info, but no query reaches the disk',
  async (t) => {
    driveClock(t);
    const { rows, drawOdd } = workload();
    const { db, docs, folder } = await indexedPlaceWith(t, rows);
    const queries = times(64, drawOdd);
    await docs.searchBatch(queries);
    const { recall } = await checked(docs);

    const server = await serve(db, {
      host: '127.0.0.1',
      port: 0,
      metricsPort: 0,
      tokens: { readWrite: [], readOnly: [] },
      capacity: { calls: 8, bytes: 1 << 20 },
      logger: pino({ level: 'silent' }),
      observedRecalls: () => observedRecalls(db),
    });
    const page = await (await fetch(`http://127.0.0.1:${server.metricsPort}/metrics`)).text();
    await server.stop(AbortSignal.abort());
    t.true(page.includes(`nearlist_observed_recall{collection="docs"} ${recall}\n`));
    t.true(page.includes('nearlist_checked_queries{collection="docs"} 64\n'));

    await db.close();
    const { stdout } = await commandIn(folder)(['info', folder, 'docs']);
    t.true(
      stdout.includes(`${recall.toFixed(3)} on 64 live queries, which asked for 0.950`),
      stdout,
    );
    const entries = await readdir(folder, { recursive: true, withFileTypes: true });
    const files = entries.filter((entry) => entry.isFile());
    const contents = await Promise.all(
      files.map((file) => readFile(join(file.parentPath, file.name))),
    );
    const isStored = (vector) =>
      contents.some((bytes) => bytes.includes(Buffer.from(vector.buffer, 0, 16)));
    t.true(isStored(rows[0].vector));
    t.false(queries.some(isStored));
  },
);
