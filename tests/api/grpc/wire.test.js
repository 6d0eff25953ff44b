// The server as a client sees it that has only the .proto file.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import test from 'ava';
import { protoPath } from 'grpc-health-check';
import { CheckedCollection, Endpoint } from '../../../dist/engine/portable.js';
import { openDatabase } from '../../fixtures/database.js';
import { FUZZ_ROUNDS, garble, SEED } from '../../fixtures/garble.js';
import { Random, times } from '../../fixtures/random.js';
import { outcome, stockClient, throughServer } from '../../fixtures/server.js';

const collection = 'docs';
const ROWS = {
  ids: { integers: [1], texts: ['\ufeffa'], isText: [true, false] },
  vectors: { values: [3, 4, 0, 1] },
  metadata: ['{"n":1}', ''],
};

async function served(t, capacity, dimension = 2) {
  const embedded = await openDatabase(t);
  const db = await throughServer(embedded, capacity);
  t.teardown(() => db.close());
  const stub = stockClient(t, db.address);
  await outcome(stub, 'createCollection', { name: collection, dimension, metric: 'METRIC_L2' });
  return { stub, address: db.address, docs: await embedded.collection(collection) };
}

const rawCall = (stub, method, bytes) =>
  outcome(
    stub,
    'makeUnaryRequest',
    `/nearlist.v1.NearlistService/${method}`,
    (same) => same,
    (same) => same,
    bytes,
  );

test('packed floats and raw bytes are both taken, and a search stream keeps its options', async (t) => {
  const { stub } = await served(t);
  t.like(await outcome(stub, 'upsert', { collection, rows: ROWS }), { count: 2 });
  const stream = stub.searchStream();
  stream.write({
    collection,
    options: { k: 1 },
    queries: { raw: Buffer.from(Float32Array.of(3, 4, 0, 0).buffer) },
  });
  t.like((await once(stream, 'data'))[0].hits, {
    counts: [1, 1],
    distances: [0, 1],
    rows: { ids: ROWS.ids },
  });
  stream.end({ queries: { values: [6, 8] } });
  t.like((await once(stream, 'data'))[0].hits, { counts: [1], distances: [5] });
});

test('a streamed batch that is never finished stores nothing', async (t) => {
  const { stub, docs } = await served(t);
  const stream = stub.upsertStream();
  stream.resume().end({ collection, rows: ROWS, more: true });
  t.like((await once(stream, 'error'))[0], { code: status.INVALID_ARGUMENT });
  t.is(await docs.count(), 0);
});

test("an error has a fitting status, and nearlist's code in a trailer", async (t) => {
  const { stub } = await served(t);
  for (const [method, request, code, own] of [
    ['count', { collection: '../../etc' }, status.NOT_FOUND, 'NOT_FOUND'],
    ['count', { collection, filter: '{oops' }, status.INVALID_ARGUMENT, 'INVALID_ARGUMENT'],
    [
      'count',
      { collection, filter: `${'{"$not":'.repeat(1e5)}{"$date":"2020"}${'}'.repeat(1e5)}` },
      status.OUT_OF_RANGE,
      'LIMIT_EXCEEDED',
    ],
    ['delete', { collection }, status.INVALID_ARGUMENT, 'INVALID_ARGUMENT'],
    ['search', { collection }, status.INVALID_ARGUMENT, 'INVALID_ARGUMENT'],
    [
      'search',
      { collection, query: { vector: { values: [1] } } },
      status.INVALID_ARGUMENT,
      'DIMENSION_MISMATCH',
    ],
    [
      'searchBatch',
      { collection, queries: { raw: Buffer.alloc(7) } },
      status.INVALID_ARGUMENT,
      'INVALID_VECTOR',
    ],
    [
      'upsert',
      { collection, rows: { ...ROWS, ids: { integers: [1], texts: ['a'] } } },
      status.INVALID_ARGUMENT,
      'INVALID_ARGUMENT',
    ],
    [
      'get',
      { collection, ids: { integers: ['2637283987631399372'] } },
      status.INVALID_ARGUMENT,
      'INVALID_ARGUMENT',
    ],
    [
      'createCollection',
      { name: 'other', dimension: 2 },
      status.INVALID_ARGUMENT,
      'INVALID_ARGUMENT',
    ],
  ]) {
    const error = await outcome(stub, method, request);
    t.deepEqual([error.code, error.metadata?.get('nearlist-code')], [code, [own]], method);
  }
});

test('garbled and oversized messages get a status, and the server lives on', async (t) => {
  const [{ stub }, random] = [await served(t), new Random(SEED)];
  const options = { k: 3, filter: '{"n":{"$gt":0}}', includeVectors: true };
  for (const [method, request] of Object.entries({
    Upsert: { collection, rows: ROWS },
    Search: { collection, options, query: { vector: ROWS.vectors } },
    SearchBatch: { collection, options, queries: ROWS.vectors },
    Get: { collection, ids: ROWS.ids },
  })) {
    const bytes = Buffer.from(stub[method].requestSerialize(request));
    for (let round = 0; round < 100 * FUZZ_ROUNDS; round++) {
      const { code = status.OK, details } = await rawCall(stub, method, garble(random, bytes));
      t.true(
        [status.OK, status.INVALID_ARGUMENT, status.NOT_FOUND, status.OUT_OF_RANGE].includes(code),
        details,
      );
    }
  }
  t.like(await rawCall(stub, 'Upsert', Buffer.alloc(17 << 20)), {
    code: status.RESOURCE_EXHAUSTED,
  });
  t.like(await rawCall(stub, 'Unknown', Buffer.alloc(0)), { code: status.UNIMPLEMENTED });
  t.like(await outcome(stub, 'listCollections', {}), { names: [collection] });
});

test('calls beyond the limit get RESOURCE_EXHAUSTED, health still answers, and cancelling makes room', async (t) => {
  const { stub, address } = await served(t, { calls: 4, bytes: 1 << 20 });
  const streams = [];
  while (streams.length < 4) {
    streams.push(stub.searchStream().on('error', () => {}));
    streams.at(-1).write({ collection, queries: ROWS.vectors });
    await once(streams.at(-1), 'data');
  }
  t.like(await outcome(stub, 'count', { collection }), { code: status.RESOURCE_EXHAUSTED });
  t.like(await outcome(stockClient(t, address, protoPath, 'grpc.health.v1.Health'), 'check', {}), {
    status: 'SERVING',
  });
  streams[0].cancel();
  while ((await outcome(stub, 'count', { collection })).code) await setTimeout(5);
  t.like(await outcome(stub, 'get', { collection, ids: { integers: times(5000, Number) } }), {
    code: status.OUT_OF_RANGE,
  });
  for (const stream of streams) stream.cancel();
});

test('a deadline, or cancelling, fires the signal of the work', async (t) => {
  const signals = [];
  let onCall;
  const untilAborted = ({ signal }) => (
    onCall(signals.push(signal)),
    once(signal, 'abort').then(() => [])
  );
  const shape = { name: collection, dimension: 2, metric: 'l2', sparse: null };
  const docs = new CheckedCollection(
    new Endpoint({ shape, search: untilAborted, searchBatch: untilAborted }),
  );
  const db = await throughServer({
    listCollections: async () => [],
    collection: async () => docs,
    close() {},
  });
  t.teardown(() => db.close());
  const stub = stockClient(t, db.address);
  for (const method of ['search', 'searchBatch']) {
    const request = { collection, query: { vector: { values: [1, 2] } }, queries: ROWS.vectors };
    const call = stub[method](request, () => {});
    await new Promise((resolve) => (onCall = resolve));
    call.cancel();
    await once(signals.at(-1), 'abort');
    t.like(await outcome(stub, method, request, { deadline: Date.now() + 300 }), {
      code: status.DEADLINE_EXCEEDED,
    });
    if (!signals.at(-1).aborted) await once(signals.at(-1), 'abort');
  }
});

test('reflection lists the service', async (t) => {
  const { address } = await served(t);
  const root = dirname(createRequire(import.meta.url).resolve('@grpc/reflection/package.json'));
  const proto = join(root, 'build', 'proto', 'grpc', 'reflection', 'v1', 'reflection.proto');
  const stream = stockClient(
    t,
    address,
    proto,
    'grpc.reflection.v1.ServerReflection',
  ).serverReflectionInfo();
  stream.end({ listServices: '*' });
  const [{ listServicesResponse }] = await once(stream, 'data');
  t.true(listServicesResponse.service.some(({ name }) => name === 'nearlist.v1.NearlistService'));
});
