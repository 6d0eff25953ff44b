import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { createPlace, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { drawRows, times } from '../../fixtures/random.js';

const ROWS = times(9000, (id) => ({
  id,
  vector: Float32Array.of(id, -id),
  metadata: id % 1000 === 7 ? { id } : undefined,
}));

const columnsOf = (rows) => ({
  ids: rows.map(({ id }) => id),
  vectors: Float32Array.from(rows.flatMap(({ vector }) => [...vector])),
  metadata: rows.map(({ metadata }) => metadata),
});

const SOURCES = {
  columns: () => columnsOf(ROWS),
  'an array of rows': () => ROWS,
  'a stream of batches': () =>
    Readable.from(times(9, (at) => ROWS.slice(1000 * at, 1000 * at + 1000))),
  *'a generator that reuses one row'() {
    const vector = new Float32Array(2);
    for (const row of ROWS) {
      vector.set(row.vector);
      yield { ...row, vector };
    }
  },
  async *'an async mixture of rows, batches and columns'() {
    yield* [ROWS[0], [], ROWS.slice(1, 700), columnsOf([])];
    await setImmediate();
    yield columnsOf(ROWS.slice(700));
  },
};

for (const [name, makeSource] of Object.entries(SOURCES)) {
  test(`load takes ${name}, and reports its progress`, async (t) => {
    const { docs } = await createPlace(t, { dimension: 2 });
    const reports = [];
    const onProgress = ({ rows }) => reports.push(rows);
    t.deepEqual(await docs.load(makeSource(), { onProgress }), { count: 9000 });
    t.true(reports.length > 1 && reports.every((rows, at) => rows > (reports[at - 1] ?? 0)));
    t.is(reports.at(-1), 9000);
    t.is(JSON.stringify(await scanAll(docs)), JSON.stringify(ROWS));
  });
}

test('a slow synchronous source does not starve the event loop', async (t) => {
  const { docs } = await createPlace(t, { dimension: 2 });
  let hasTurned = false;
  function* slowRows() {
    void setImmediate().then(() => (hasTurned = true));
    for (const row of ROWS.slice(0, 500)) {
      if (hasTurned) return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      yield row;
    }
  }
  t.true((await docs.load(slowRows())).count < 500);
});

test('an aborted load keeps the batches that it reported, and closes its source', async (t) => {
  const { docs } = await createPlace(t, { dimension: 2 });
  const controller = new AbortController();
  let [reported, isClosed] = [0, false];
  function* endless() {
    try {
      for (let first = 0; ; first += 100) yield drawRows(100, (at) => [at, 0], first);
    } finally {
      isClosed = true;
    }
  }
  const onProgress = ({ rows }) => {
    reported = rows;
    controller.abort();
  };
  await refuses(t, docs.load(endless(), { signal: controller.signal, onProgress }), 'ABORTED');
  t.true(isClosed && reported > 0);
  t.is(await docs.count(), reported);
});

test('an aborted load does not wait for a trickling source to fill a batch', async (t) => {
  const { docs } = await createPlace(t, { dimension: 2 });
  const controller = new AbortController();
  let given = 0;
  async function* trickle() {
    for (const row of ROWS) {
      if (++given === 3) controller.abort();
      yield row;
    }
  }
  await refuses(t, docs.load(trickle(), { signal: controller.signal }), 'ABORTED');
  t.is(given, 3);
});

test("errors of the caller's source and callback reach the caller as they are", async (t) => {
  const { docs } = await createPlace(t, { dimension: 2 });
  const failure = new SyntaxError('mine');
  const fail = () => {
    throw failure;
  };
  await t.throwsAsync(docs.load({ [Symbol.iterator]: () => ({ next: fail }) }), { is: failure });
  await t.throwsAsync(docs.load([ROWS[0]], { onProgress: fail }), { is: failure });
});

test('a bad row is named by its place in the whole source', async (t) => {
  const { docs } = await createPlace(t, { dimension: 2 });
  const rows = ROWS.with(8500, { id: 'bad', vector: [1, NaN] });
  for (const source of [rows, [rows], columnsOf(rows)])
    await refuses(t, docs.load(source), 'INVALID_VECTOR', /row 8500 \(id "bad"\).*coordinate 1/);
  t.deepEqual(await docs.get(['bad', 8501]), [undefined, undefined]);
});
