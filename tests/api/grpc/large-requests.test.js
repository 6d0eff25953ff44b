// Large answers and long filters through a server.
import { once, setMaxListeners } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { setImmediate, setTimeout } from 'node:timers/promises';
import test from 'ava';
import pino from 'pino';
import { filterFromWire } from '../../../dist/api/grpc/filters.js';
import { Admission } from '../../../dist/api/grpc/server/admission.js';
import { serve } from '../../../dist/api/grpc/server/server.js';
import { encode, METHODS } from '../../../dist/api/grpc/service.js';
import { placeWith, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { areFirst, largeRows, ORIGIN, WITH_METADATA } from '../../fixtures/large-rows.js';
import { times } from '../../fixtures/random.js';
import { connected } from '../../fixtures/server.js';

const ROWS = largeRows(40, 50_000);
const LARGE = { k: 20, ...WITH_METADATA };

/** With the default `bytes`, there is room for one answer to a `LARGE` search at a time. */
async function served(t, rows = ROWS, bytes = 6 << 20) {
  const { db, docs: local } = await placeWith(t, rows);
  const { address, metricsPort, stop } = await serve(db, {
    host: '127.0.0.1',
    port: 0,
    metricsPort: 0,
    tokens: { readWrite: [], readOnly: [] },
    capacity: { calls: 512, bytes },
    logger: pino({ level: 'silent' }),
  });
  t.teardown(() => stop(AbortSignal.abort()));
  const docs = await (await connected(t, address)).collection('docs');
  const until = async (gauge, value) => {
    const scrape = async () => (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
    while (!(await scrape()).includes(`\nnearlist_${gauge} ${value}\n`)) await setTimeout(10);
  };
  return { address, docs, local, until };
}

/** Asks for 20 rows and reads none. Gives a function that hangs up. */
async function stalledReader(t, address) {
  const session = connectHttp2(`http://${address}`);
  t.teardown(() => session.destroy());
  const { path, requestType } = METHODS.get;
  const ids = { integers: times(20, Number), texts: [], isText: [] };
  const message = encode(requestType, { collection: 'docs', ids });
  const header = Buffer.alloc(5);
  header.writeUInt32BE(message.length, 1);
  const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc' };
  const stream = session.request({ ...headers, te: 'trailers' });
  await once(stream.end(Buffer.concat([header, message])), 'response');
  return () => session.destroy();
}

test('large searches at once, far beyond the capacity, are all answered', async (t) => {
  const { docs, until } = await served(t);
  const search = async () => areFirst(await docs.search(ORIGIN, LARGE), ROWS, 20);
  t.deepEqual(await Promise.all(times(60, search)), Array(60).fill(true));
  await until('held_bytes', 0);
});

test('room is held until an answer has been sent, and only large answers wait for it', async (t) => {
  const { address, docs, until } = await served(t);
  const hangUp = await stalledReader(t, address);
  const controller = new AbortController();
  const aborted = docs.search(ORIGIN, { ...LARGE, signal: controller.signal });
  const byId = docs.search({ id: 0 }, LARGE);
  const batch = docs.searchBatch([ORIGIN], LARGE);
  const got = docs.get(times(20, Number));
  await until('waiting_answers', 4);
  t.is((await docs.search(ORIGIN)).length, 10);
  t.true(areFirst(await docs.get([0]), ROWS, 1));
  t.true(areFirst(await scanAll(docs), ROWS, 40));
  controller.abort();
  await refuses(t, aborted, 'ABORTED');
  await until('waiting_answers', 3);
  hangUp();
  for (const found of [await byId, (await batch)[0], await got]) t.true(areFirst(found, ROWS, 20));
  await until('held_bytes', 0);
});

test('a search that is queued in the client behind waiting ones can be aborted', async (t) => {
  const { address, docs, until } = await served(t);
  const hangUp = await stalledReader(t, address);
  const controller = new AbortController();
  const others = new AbortController();
  setMaxListeners(0, others.signal);
  const waiting = times(128, () => docs.search(ORIGIN, { ...LARGE, signal: others.signal }));
  const queued = docs.search(ORIGIN, { signal: controller.signal });
  await until('waiting_answers', 128);
  controller.abort();
  await refuses(t, queued, 'ABORTED');
  others.abort();
  await Promise.allSettled(waiting);
  hangUp();
  t.true(areFirst(await docs.search(ORIGIN, LARGE), ROWS, 20));
  await until('held_calls', 0);
});

test('an answer beyond the capacity is refused by its real size', async (t) => {
  const { docs, until } = await served(t);
  await refuses(
    t,
    docs.searchBatch(
      times(10, () => ORIGIN),
      LARGE,
    ),
    'LIMIT_EXCEEDED',
    /fewer rows/,
  );
  await refuses(t, docs.get(times(200, (at) => at % 40)), 'LIMIT_EXCEEDED', /fewer rows/);
  t.deepEqual(
    await docs.measureRecall(
      times(10, () => ORIGIN),
      LARGE,
    ),
    { recall: 1 },
  );
  await until('held_bytes', 0);
});

test('answers get room in the order in which they asked, even if they ask again', async (t) => {
  const megabyte = 1 << 20;
  const admission = new Admission({ calls: 10, bytes: 40 * megabyte });
  const tickets = times(4, () => admission.admit());
  const rooms = tickets.map((ticket) => ticket.roomFor(0));
  const granted = [];
  const ask = (at, size) => void rooms[at].reserve(size * megabyte).then(() => granted.push(at));
  const newlyGranted = () => setImmediate().then(() => granted.splice(0));
  ask(0, 4);
  ask(1, 4);
  ask(2, 9);
  ask(3, 2);
  t.deepEqual(await newlyGranted(), [0, 1]);
  ask(1, 4);
  ask(0, 4);
  t.deepEqual(await newlyGranted(), [0]);
  tickets[0].close();
  t.deepEqual(await newlyGranted(), [1]);
  tickets[1].close();
  t.deepEqual(await newlyGranted(), [2]);
  tickets[2].close();
  t.deepEqual(await newlyGranted(), [3]);
  tickets[3].close();
  await refuses(t, rooms[3].reserve(megabyte), 'ABORTED');
  t.is(admission.largeAnswers.granted, 0);
});

test('a long filter is parsed in turns, to the same value', async (t) => {
  const odd = ['a"],[', '\\', '', -1.5e-7, null, true];
  const values = times(100_000, (at) => odd[at % 50] ?? at);
  const filter = { $or: [{ 'a[': { $in: values } }, { b: { $nin: [[1], ...values] } }], c: [] };
  for (const indent of [0, 1]) {
    let turns = 0;
    let isDone = false;
    const parsed = filterFromWire(JSON.stringify(filter, null, indent)).finally(
      () => (isDone = true),
    );
    for (; !isDone; turns++) await setImmediate();
    t.is(JSON.stringify(await parsed), JSON.stringify(filter));
    t.true(turns > 3);
  }
  const list = '1,'.repeat(200_000);
  for (const text of [`[${list}]`, `[${list}x,${list}1]`, `[${list}1`, `["${list}`])
    await refuses(t, filterFromWire(text), 'INVALID_ARGUMENT', /not JSON/);
});

test('long lists of numbers, strings, dates and ids select the right rows', async (t) => {
  const metadataOf = (id) => ({ n: id * 1e17, user: `u${id}`, at: new Date(id) });
  const rows = times(100, (id) => ({ id, vector: [id, 0], metadata: metadataOf(id) }));
  const { docs } = await served(t, rows, 64 << 20);
  const ids = times(50_000, (at) => 90 + at);
  for (const field of ['n', 'user', 'at']) {
    const filter = { [field]: { $in: ids.map((id) => metadataOf(id)[field]) } };
    t.is(await docs.count(filter), 10);
    t.is((await docs.search(ORIGIN, { filter }))[0].id, 90);
  }
  t.is((await scanAll(docs, { filter: { $id: { $in: ids } } })).length, 10);
  t.is(await docs.delete({ filter: { $id: { $nin: ids } } }), 90);
});

test('stats tell of the segments', async (t) => {
  const { docs, local } = await served(t);
  await docs.optimize();
  await docs.pauseUpkeep();
  const { segments } = await docs.stats();
  t.deepEqual(Object.keys(segments).sort(), ['bytes', 'files', 'indexBytes']);
  t.deepEqual(segments, (await local.stats()).segments);
});
