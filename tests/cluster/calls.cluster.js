// What clients can do with a collection of several shards.
import { join } from 'node:path';
import { status } from '@grpc/grpc-js';
import test from 'ava';
import { open, verify } from 'nearlist';
import { METHODS as COLLECTION_METHODS } from '../../dist/api/grpc/service.js';
import { METHODS } from '../../dist/api/grpc/server/services.js';
import { indexedPlaceWith, openDatabase, scanAll, temporaryFolder } from '../fixtures/database.js';
import { atLeast, probes, refuses } from '../fixtures/expectations.js';
import { passes } from '../fixtures/naive-filter.js';
import { idsOf, Oracle } from '../fixtures/neighbours.js';
import { randomFilter, randomMetadata } from '../fixtures/random-filter.js';
import { clusters, drawRows, Random, times } from '../fixtures/random.js';
import { outcome, stockClient } from '../fixtures/server.js';
import { Group } from './fixtures/nodes.js';
import { clusterOfFile, eventually } from './fixtures/processes.js';

const servers = clusterOfFile(0);
const SHAPE = { dimension: 2, metric: 'l2' };
/** A scan goes shard by shard. */
const byId = (rows) => Object.fromEntries(rows.map((row) => [JSON.stringify(row.id), row]));

/** Three nodes, and the collection `docs` through each of them. */
async function spread(t, options, rows = []) {
  const group = await Group.of(t, servers, 3);
  await (await group.clients[0].createCollection('docs', { ...SHAPE, ...options })).upsert(rows);
  return { group, through: await group.collections('docs') };
}

test('random calls, each through another node, agree with a brute-force model', async (t) => {
  const { through } = await spread(t, { dimension: 6, shards: 5 });
  const [random, draw, model] = [new Random(1), clusters(1, 6), new Map()];
  const id = () => random.pick([Number, String])(random.below(400));
  const matching = (filter) => [...model.values()].filter((row) => passes(row, filter));
  const writes = [
    async (docs) => {
      const rows = times(random.pick([1, 80]), () => ({
        id: id(),
        vector: draw(),
        metadata: randomMetadata(random),
      }));
      for (const row of rows) model.set(row.id, row);
      t.deepEqual(await docs.upsert(rows), { count: rows.length });
    },
    async (docs) => {
      const updates = times(20, id).flatMap((id) =>
        model.has(id) ? [{ id, metadata: randomMetadata(random) }] : [],
      );
      await refuses(
        t,
        docs.updateMetadata([...idsOf(updates), 'absent'].map((id) => ({ id, metadata: {} }))),
        'NOT_FOUND',
        /"absent"/,
      );
      t.deepEqual(
        await docs.get(idsOf(updates)),
        idsOf(updates).map((id) => model.get(id)),
      );
      for (const update of updates) model.set(update.id, { ...model.get(update.id), ...update });
      await docs.updateMetadata(updates);
    },
    async (docs, ids = times(15, id)) =>
      t.is(await docs.delete(ids), ids.filter((id) => model.delete(id)).length),
    async (docs, filter = { $and: [randomFilter(random, id), { flat: { $in: [1, 'a'] } }] }) =>
      t.is(
        await docs.delete({ filter }),
        matching(filter).filter(({ id }) => model.delete(id)).length,
      ),
  ];
  const reads = [
    async (docs, _, ids = times(40, id)) =>
      t.deepEqual(
        await docs.get(ids),
        ids.map((id) => model.get(id)),
      ),
    async (docs, filter) => t.is(await docs.count(filter), matching(filter).length),
    async (docs, filter) =>
      t.deepEqual(byId(await scanAll(docs, { filter })), byId(matching(filter))),
    async (docs, filter, [query, k] = [draw(), random.pick([1, 10, 300])]) => {
      const hits = await docs.search(query, { k, filter, include: ['metadata', 'vector'] });
      new Oracle('l2', matching(filter)).checkExact(query, hits, k);
      for (const { id, vector, metadata } of hits)
        t.deepEqual({ id, vector, metadata }, model.get(id));
    },
  ];
  for (let step = 0; step < 100; step++) {
    await random.pick([writes[0], ...writes])(through[step % 3]);
    await random.pick(reads)(through[(step + 1) % 3], step % 2 ? {} : randomFilter(random, id));
  }
});

for (const metric of ['l2', 'dot']) {
  test(`under ${metric}, recall is that of a single node`, async (t) => {
    const draw = clusters(2, 24, { count: 40, spread: 1 });
    const [rows, queries] = [drawRows(18_000, draw), times(150, draw)];
    const { through } = await spread(t, { dimension: 24, metric }, rows);
    const [docs, single, oracle] = [
      through[1],
      (await indexedPlaceWith(t, rows, { metric })).docs,
      new Oracle(metric, rows),
    ];
    await through[0].optimize();
    for (const each of through) t.like(await each.stats(), { rows: 18_000, upkeep: { due: null } });
    await probes(t, docs, queries[0], { recall: 0.8 });
    for (const recall of [0.8, 0.95]) {
      const [own, alone] = [
        await oracle.judge(docs, queries, { recall }),
        await oracle.judge(single, queries, { recall }),
      ];
      t.log(
        `asked for ${recall}: ${own.toFixed(3)} on the cluster, and ${alone.toFixed(3)} on one node`,
      );
      atLeast(t, own, Math.max(recall, alone) - 0.02);
    }
    const narrow = { probes: 1 };
    const { recall } = await docs.measureRecall(queries, narrow);
    t.true(recall < 0.95 && Math.abs(recall - (await oracle.judge(docs, queries, narrow))) < 1e-9);
    t.deepEqual(
      await docs.searchBatch(queries, { exact: true }),
      await single.searchBatch(queries, { exact: true }),
    );
  });
}

test('batches of many megabytes from several nodes are each whole, and so are large answers', async (t) => {
  const { through } = await spread(t, { dimension: 1024, shards: 1 });
  const [count, ids] = [1200, times(1200, (id) => id)];
  let isWriting = true;
  const written = Promise.all(
    through.map((docs, at) =>
      docs.upsert({ ids, vectors: new Float32Array(count * 1024).fill(at + 1) }),
    ),
  ).finally(() => (isWriting = false));
  // Every batch rewrites every row, so a mixture of values would show one in part.
  while (isWriting)
    t.is(new Set((await through[2].get([0, 600, 1199])).map((row) => row?.vector[0])).size, 1);
  await written;
  const [{ vector }] = await through[0].get([0]);
  for (const docs of through) {
    const hits = await docs.search(vector, { k: count, include: ['vector'] });
    t.is(hits.filter((hit) => hit.distance === 0 && hit.vector[1023] === vector[0]).length, count);
  }
  t.is(
    await through[2].count({
      $id: { $in: [...times(2000, (at) => String(at).padEnd(1000, '.')), 5] },
    }),
    1,
  );
});

test('without a shard a search fails, or says that it is partial, and writes are kept for later', async (t) => {
  const rows = drawRows(90, clusters(3, 2));
  const { group, through } = await spread(t, { shards: 3, replicas: 1 }, rows);
  const [docs, { shards }] = [through[0], await through[0].stats()];
  const lost = shards.findIndex(({ nodes }) => nodes[0] === 'node-2');
  await group.stop(2);
  const own = await open(group.members[2].folder);
  const missing = idsOf(
    await scanAll(await own.collection((await own.listCollections())[0])).finally(() =>
      own.close(),
    ),
  );
  const oracle = new Oracle(
    'l2',
    rows.filter(({ id }) => !missing.includes(id)),
  );
  t.true(missing.length > 0);

  const [query, named] = [
    [0, 0],
    new RegExp(`shard ${lost} of collection "docs".*"node-2" is not running`),
  ];
  for (const call of [
    () => docs.search(query),
    () => docs.searchBatch([query]),
    () => docs.count(),
    () => scanAll(docs),
    () => docs.get(idsOf(rows)),
  ])
    await refuses(t, call(), 'UNAVAILABLE', named);
  const told = [];
  const onPartial = (shortfall) => told.push(shortfall);
  for (const hits of await Promise.all(times(3, () => docs.search(query, { onPartial }))))
    oracle.checkExact(query, hits, 10);
  oracle.checkExact(
    query,
    (
      await docs.searchBatch(
        times(600, () => query),
        { k: 200, onPartial },
      )
    )[599],
    200,
  );
  t.deepEqual(
    told,
    times(4, () => ({ missingShards: [lost], shards: 3 })),
  );
  const [id] = missing;
  await refuses(t, docs.search({ id }, { onPartial }), 'UNAVAILABLE', named);

  await docs.upsert([{ id, vector: [99, 99] }]);
  await group.start(2);
  t.deepEqual(await docs.search([99, 99], { k: 1, onPartial }), [{ id, distance: 0 }]);
  t.is(told.length, 4);
});

test('any text is a name or an id, and names that look alike stay apart', async (t) => {
  const group = await Group.of(t, servers, 2);
  const names = [
    '*',
    '>',
    'a.b',
    'a.*',
    'a b\r\nPUB x 0',
    '$JS.API.>',
    '\0',
    'é',
    'e\u0301',
    '😀'.repeat(63),
  ];
  for (const name of names) {
    const made = await group.clients[0].createCollection(name, { ...SHAPE, shards: 1 });
    await made.upsert([{ id: name, vector: [1, 2] }]);
  }
  t.deepEqual(await group.clients[1].listCollections(), names.toSorted());
  for (const name of names)
    t.deepEqual(idsOf(await scanAll(await group.clients[1].collection(name))), [name]);
});

test('of nodes that create one name at once, one succeeds, and a drop leaves nothing behind', async (t) => {
  const group = await Group.of(t, servers, 3);
  const results = await Promise.allSettled(
    group.clients.map((db) => db.createCollection('docs', SHAPE)),
  );
  t.deepEqual(results.map(({ reason }) => reason?.code).sort(), [
    'ALREADY_EXISTS',
    'ALREADY_EXISTS',
    undefined,
  ]);
  const through = await group.collections('docs');
  await through[0].upsert(drawRows(30, clusters(4, 2)));
  await group.clients[1].dropCollection('docs');
  await refuses(t, through[2].count(), 'NOT_FOUND');
  for (const { own } of group.members) t.deepEqual(await own.listCollections(), []);
  const streams = await group.withCatalogue(({ nats }) => nats.manager.streams.names().next());
  t.deepEqual(streams, [`KV_nearlist_${group.name}`]);
  await group.clients[1].createCollection('docs', SHAPE);
  t.is(await through[2].count(), 0);
});

test('sparse collections are sharded like any other', async (t) => {
  const random = new Random(5);
  const draw = () => {
    const indices = [...new Set(times(6, () => random.below(50)))].sort((a, b) => a - b);
    return {
      indices: Uint32Array.from(indices),
      values: Float32Array.from(indices, () => 1 + random.below(1000)),
    };
  };
  const dense = ({ indices, values }) => times(50, (at) => values[indices.indexOf(at)] ?? 0);
  const [rows, queries] = [drawRows(300, draw), times(5, draw)];
  const { through } = await spread(t, { sparse: true, dimension: 50, metric: 'dot' }, rows);
  const oracle = new Oracle(
    'dot',
    rows.map(({ id, vector }) => ({ id, vector: dense(vector) })),
  );
  (await through[1].searchBatch(queries)).forEach((hits, at) =>
    oracle.checkExact(dense(queries[at]), hits, 10),
  );
  oracle.checkExact(dense(rows[7].vector), await through[2].search({ id: 7 }), 10);
  t.deepEqual(
    await through[2].get([7, 8]),
    [7, 8].map((id) => ({ ...rows[id], metadata: undefined })),
  );
  t.is(
    (await through[0].stats()).sparse.postings,
    rows.flatMap(({ vector }) => [...vector.indices]).length,
  );
});

test('upkeep is paused, run and reported on every shard and replica', async (t) => {
  const draw = clusters(6, 8);
  const { group, through } = await spread(t, { dimension: 8 });
  await through[0].pauseUpkeep();
  await through[0].upsert(drawRows(4000, draw));
  const [events, progress] = [[], []];
  through[1].on('upkeep', (event) => events.push(event));
  const sample = {
    sampleQueries: times(300, draw),
    positives: times(300, (id) => id),
    learn: ['router'],
  };
  const { learned } = await through[1].optimize({
    ...sample,
    onProgress: (each) => progress.push(each),
  });
  t.like(learned, [{ method: 'router', adopted: false }]);
  t.true(progress.length > 0 && progress.every(({ done, total }) => done <= total));
  await eventually(
    () => events.filter(({ task, phase }) => task === 'train' && phase === 'end').length === 3,
  );
  for (const { own } of group.members)
    for (const name of await own.listCollections()) {
      const { index, upkeep } = await (await own.collection(name)).stats();
      t.true(index !== null && upkeep.paused);
    }
});

test('a backup is an ordinary database with every row', async (t) => {
  const rows = drawRows(500, clusters(7, 2)).map((row) => ({
    ...row,
    metadata: { at: new Date(row.id) },
  }));
  const { group } = await spread(t, { metric: 'cosine' }, rows);
  const folder = join(await temporaryFolder(t), 'copy');
  await group.clients[2].backup(folder);
  t.like(await verify(folder), { ok: true, collections: [{ name: 'docs', rows: 500 }] });
  const docs = await (await openDatabase(t, folder)).collection('docs');
  t.is(docs.metric, 'cosine');
  t.deepEqual(byId(await scanAll(docs)), byId(rows));
});

test('what needs a single node is refused by name, and so is a bad layout', async (t) => {
  const [db] = (await Group.of(t, servers, 2)).clients;
  for (const [options, code, message] of [
    [{ window: { ms: 1000 } }, 'UNSUPPORTED', /window\.ms/],
    [{ window: { rows: 5 }, shards: 2 }, 'UNSUPPORTED', /window\.rows/],
    [{ shards: 0 }, 'INVALID_ARGUMENT', /shards/],
    [{ shards: 1025 }, 'LIMIT_EXCEEDED', /1024/],
    [{ replicas: '2' }, 'INVALID_ARGUMENT', /replicas/],
  ])
    await refuses(t, db.createCollection('docs', { ...SHAPE, ...options }), code, message);
  t.deepEqual(await db.listCollections(), []);

  const client = stockClient(t, db.address);
  const asIs = (bytes) => bytes;
  const others = Object.keys(METHODS).filter((name) => !(name in COLLECTION_METHODS));
  t.true(others.includes('listMemories'));
  for (const { path } of others.map((name) => METHODS[name])) {
    const error = await outcome(client, 'makeUnaryRequest', path, asIs, asIs, Buffer.alloc(0));
    t.is(error.code, status.UNIMPLEMENTED);
    t.true(error.details.startsWith(`${path.split('/')[1]} needs a single node`));
  }
});
