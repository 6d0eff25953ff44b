// Each service gives what the embedded class does, to a client that knows only the .proto files.
import { Metadata } from '@grpc/grpc-js';
import test from 'ava';
import { EmbeddingTable, SlotMemory } from 'nearlist/memory';
import { openDatabase, temporaryFolder } from '../../fixtures/database.js';
import { Random, times } from '../../fixtures/random.js';
import { serviceOf, startServer, throughServer } from '../../fixtures/server.js';

const SERVICES = { tables: 'EmbeddingTableService', slots: 'SlotMemoryService' };
const memory = 'm';
const random = new Random(1);
const sent = (values) => ({ raw: Buffer.from(Float32Array.from(values).buffer) });
const received = ({ raw = [] }) => new Float32Array(new Uint8Array(raw).buffer);
const codeOf = (error) => error.metadata?.get('nearlist-code')[0];

async function served(t, file) {
  const db = await openDatabase(t);
  const client = await throughServer(db);
  t.teardown(() => client.close());
  return [
    db,
    serviceOf(t, client.address, file, SERVICES[file]),
    serviceOf(t, client.address, 'memories', 'MemoryService'),
  ];
}

test('a table is filled, edited, gathered and mixed over gRPC', async (t) => {
  const [db, remote, memories] = await served(t, 'tables');
  const [rows, ids] = [random.vector(36), { integers: [1, 2], texts: ['1'], isText: [0, 1, 0] }];
  t.deepEqual(await remote.CreateTable({ name: memory, dimension: 4, subRows: 3 }), {});
  t.deepEqual(await remote.PutTableRows({ memory, ids, rows: sent(rows) }), { count: 3 });
  t.deepEqual(await remote.PrefetchRows({ memory, ids }), {});
  const whole = (await remote.GatherRows({ memory, ids })).rows;
  t.deepEqual([received(whole), whole.dimension], [rows, 12]);
  t.like(JSON.parse((await memories.MemoryStats({ memory })).stats), { rows: 3, rowsRead: 3 });

  const embedded = await EmbeddingTable.open(db, memory);
  const [logits, scale, subRows] = [random.vector(9), random.vector(4), [2, 0, 1]];
  for (const [request, options] of [
    [
      { logits: sent(logits), k: 2, normalize: {}, scale: sent(scale), bias: sent([1]) },
      { logits, k: 2, normalize: true, scale, bias: 1 },
    ],
    [
      { subRows, weights: sent([1, 2, 3]), normalize: { epsilon: 0.5 } },
      { subRows, weights: [1, 2, 3], normalize: { epsilon: 0.5 } },
    ],
  ]) {
    const mixed = (await remote.GatherRows({ memory, ids, ...request })).rows;
    t.deepEqual(
      [received(mixed), mixed.dimension],
      [await embedded.gather([1, '1', 2], options), 4],
    );
  }

  const [sources, targets] = [{ texts: ['1'] }, { integers: [7] }];
  t.deepEqual(await remote.CopyTableRows({ memory, sources, targets }), { count: 1 });
  t.deepEqual(await remote.RemoveTableRows({ memory, ids: sources }), { count: 1 });
  t.deepEqual(await embedded.gather([7]), rows.slice(12, 24));
  t.is(codeOf(await remote.GatherRows({ memory, ids: sources })), 'NOT_FOUND');
  t.is(codeOf(await remote.PutTableRows({ memory, ids, rows: sent([1]) })), 'DIMENSION_MISMATCH');
  t.deepEqual(await memories.ListMemories({}), {
    memories: [{ name: memory, kind: 'EmbeddingTable' }],
  });
  await memories.DropMemory({ memory });
  t.deepEqual(await EmbeddingTable.list(db), []);
});

test('links are predicted from PQ codes over gRPC', async (t) => {
  const [db, remote] = await served(t, 'tables');
  const [rows, relations] = [random.vector(160), random.vector(8)];
  const codes = { codec: 'pq', codebooks: 2, bits: 4, sample: sent(rows), cacheBytes: 0 };
  t.deepEqual(await remote.CreateTable({ name: memory, dimension: 4, ...codes }), {});
  await remote.PutTableRows({ memory, ids: { texts: times(40, String) }, rows: sent(rows) });
  const embedded = await EmbeddingTable.open(db, memory);
  const options = { model: 'TransE', side: 'head', norm: 1, k: 39 };
  const exclude = [['0', '1'], []];
  const due = (await embedded.predictLinks(['3', '4'], relations, { ...options, exclude })).flat();
  const request = { memory, entities: { texts: ['3', '4'] }, relations: sent(relations) };
  t.like(
    await remote.PredictLinks({
      ...request,
      ...options,
      exclude: exclude.map((texts) => ({ texts })),
    }),
    {
      counts: [38, 39],
      ids: { texts: due.map(({ id }) => id) },
      scores: due.map(({ score }) => score),
    },
  );
  t.like(await embedded.stats(), { rowBytes: 1, cachedBytes: 0 });
  t.is(codeOf(await remote.PredictLinks(request)), 'INVALID_ARGUMENT');
});

for (const [options, gates, reading] of [
  [
    { preset: 'fast-weights', order: 2, normalization: 'sum' },
    { beta: [0.5, 1, 0.2], decay: 0.5 },
    {},
  ],
  [
    { preset: 'fw-pkm', slots: 16, k: 3, chunk: 2, adaptKeys: true, standardize: true },
    {},
    { k: 2 },
  ],
  [
    { preset: 'raven', slots: 4, k: 2, divisor: 4, seed: 9 },
    { logDecay: -2, logits: random.vector(12) },
    { scale: 3, maskEmpty: true },
  ],
]) {
  test(`${options.preset} is written once and read over gRPC`, async (t) => {
    const [db, remote, memories] = await served(t, 'slots');
    const own = new Random(2);
    const [keys, values, shape] = [
      own.vector(12),
      own.vector(6),
      { keyDimension: 4, valueDimension: 2 },
    ];
    const twin = await SlotMemory.create(db, 'twin', { ...shape, ...options });
    await twin.write(keys, values, gates);

    t.deepEqual(await remote.CreateSlotMemory({ name: memory, ...shape, ...options }), {});
    const request = { memory, keys: sent(keys), values: sent(values), id: 'first' };
    for (const [name, gate] of Object.entries(gates))
      request[name] = sent(gate.length ? gate : [gate]);
    for (const isFirst of [true, false]) {
      const { applied = false, written } = await remote.WriteSlots(request);
      t.deepEqual([applied, Number(written)], [isFirst, 3]);
      await memories.CloseMemory({ memory });
    }
    const read = await remote.ReadSlots({ memory, queries: sent(keys), ...reading });
    t.deepEqual(received(read.values), await twin.read(keys, reading));
    const state = await remote.GetSlotState({ memory });
    for (const [name, due] of Object.entries(await twin.state()))
      t.deepEqual(received(state[name]), due);
    t.is(
      codeOf(await remote.ReadSlots({ memory, queries: sent([1, 2, 3, NaN]) })),
      'INVALID_VECTOR',
    );
  });
}

test('the state of one slot memory starts another over gRPC', async (t) => {
  const [db, remote] = await served(t, 'slots');
  const options = { keyDimension: 4, valueDimension: 4, preset: 'fw-pkm', slots: 16 };
  const keys = random.vector(40);
  await remote.CreateSlotMemory({ name: memory, ...options, sampleKeys: sent(keys) });
  await remote.WriteSlots({ memory, keys: sent(keys), values: sent(keys) });
  const { weights, values } = await remote.GetSlotState({ memory });
  await remote.CreateSlotMemory({ name: 'copy', ...options, weights, initialValues: values });
  const twin = await SlotMemory.create(db, 'twin', { ...options, sampleKeys: keys });
  await twin.write(keys, keys);
  t.deepEqual(await (await SlotMemory.open(db, 'copy')).state(), await twin.state());
});

test('a small request for more than the server may hold is refused', async (t) => {
  const [[db, tables], [other, slots]] = [await served(t, 'tables'), await served(t, 'slots')];
  await EmbeddingTable.create(db, memory, { dimension: 16_384, subRows: 64 });
  await SlotMemory.create(other, memory, { keyDimension: 1, valueDimension: 16_384 });
  const ids = { integers: Array(10_000).fill(1) };
  for (const error of [
    await tables.GatherRows({ memory, ids }),
    await tables.PrefetchRows({ memory, ids }),
    await tables.CopyTableRows({ memory, sources: ids, targets: ids }),
    await tables.PredictLinks({ memory, entities: ids }),
    await slots.ReadSlots({ memory, queries: sent(new Float32Array(1e5)) }),
  ])
    t.regex(error.details, /the server's limit/);
});

test('a read-only token reads tables and slots, and changes none', async (t) => {
  const { address } = await startServer(t, await temporaryFolder(t), [], {
    NEARLIST_TOKEN: 'a'.repeat(32),
    NEARLIST_READ_TOKEN: 'b'.repeat(32),
  });
  const headers = new Metadata();
  headers.set('authorization', `Bearer ${'b'.repeat(32)}`);
  const reads = ['GatherRows', 'PrefetchRows', 'PredictLinks', 'ReadSlots', 'GetSlotState'];
  for (const [file, service] of Object.entries(SERVICES)) {
    const remote = serviceOf(t, address, file, service);
    for (const method of Object.keys(remote.client.constructor.service)) {
      t.is(codeOf(await remote[method]({})), 'UNAUTHENTICATED', method);
      t.is(
        codeOf(await remote[method]({ memory }, headers)),
        reads.includes(method) ? 'NOT_FOUND' : 'PERMISSION_DENIED',
        method,
      );
    }
  }
});
