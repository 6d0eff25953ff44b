// What the client does beyond the compliance suite.
import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { verify } from 'nearlist';
import { connect } from 'nearlist/client';
import { runProgram } from '../../fixtures/child.js';
import { openDatabase, scanAll, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { clusters, drawRows, times } from '../../fixtures/random.js';
import { throughServer } from '../../fixtures/server.js';

async function served(t, dimension, capacity) {
  const embedded = await openDatabase(t);
  const db = await throughServer(embedded, capacity);
  t.teardown(() => db.close());
  const docs = await db.createCollection('docs', { dimension, metric: 'l2' });
  return { db, docs, local: await embedded.collection('docs') };
}

test('batches far beyond a message go both ways, and are stored whole or not at all', async (t) => {
  const { docs, local } = await served(t, 2048, { calls: 64, bytes: 48 << 20 });
  await local.pauseUpkeep();
  const columns = (count) => ({
    ids: times(count, Number),
    vectors: new Float32Array(count * 2048).map((_, at) => at % 8191),
  });
  await refuses(t, docs.upsert(columns(8000)), 'RESOURCE_EXHAUSTED');
  t.is(await docs.count(), 0);
  const { ids, vectors } = columns(2500);
  t.deepEqual(await docs.upsert({ ids, vectors }), { count: 2500 });
  const back = Buffer.concat((await docs.get(ids)).map(({ vector }) => Buffer.from(vector.buffer)));
  t.true(back.equals(Buffer.from(vectors.buffer)));
  t.is((await scanAll(docs)).length, 2500);
  const options = { k: 1, filter: { $id: 7 } };
  t.is(
    JSON.stringify(await docs.searchBatch(vectors, options)),
    JSON.stringify(await local.searchBatch(vectors, options)),
  );
});

test('thousands of searches at once each get their own hits, and one that is aborted spoils no other', async (t) => {
  const [{ docs, local }, draw] = [await served(t, 8), clusters(1, 8)];
  await docs.upsert(drawRows(500, draw));
  const [queries, controller] = [times(1500, draw), new AbortController()];
  const aborted = refuses(t, docs.search(draw(), { signal: controller.signal }), 'ABORTED');
  const searches = Promise.all(queries.map((query) => docs.search(query)));
  controller.abort();
  await aborted;
  const idsIn = (results) => JSON.stringify(results.map((hits) => hits.map(({ id }) => id)));
  t.is(idsIn(await searches), idsIn(await local.searchBatch(queries)));
});

test('a backup is streamed to the client, and overwrites nothing', async (t) => {
  const [{ db, docs }, copy, foreign] = [
    await served(t, 256),
    await temporaryFolder(t),
    await temporaryFolder(t),
  ];
  await docs.upsert(drawRows(3000, clusters(2, 256)));
  await db.backup(copy);
  t.deepEqual((await verify(copy)).collections, [{ name: 'docs', rows: 3000 }]);
  await refuses(t, db.backup(copy), 'ALREADY_EXISTS');
  await writeFile(join(foreign, 'thesis.txt'), '');
  await refuses(t, db.backup(foreign), 'INVALID_ARGUMENT');
  t.deepEqual(await readdir(foreign), ['thesis.txt']);
});

test('optimize sends its sample queries, reports each stage and gives what was learned', async (t) => {
  const [{ docs }, draw, stages] = [await served(t, 8), clusters(4, 8), new Set()];
  await docs.upsert(drawRows(4200, draw));
  const { learned } = await docs.optimize({
    ...{
      sampleQueries: times(1000, draw),
      positives: times(1000, Number),
      learn: ['router'],
      adopt: 'always',
    },
    onProgress: ({ stage }) => stages.add(stage),
  });
  t.like(learned, [{ method: 'router', adopted: true }]);
  t.deepEqual([...stages], ['sample', 'train', 'encode', 'calibrate', 'learn']);
  await refuses(t, docs.optimize({ signal: AbortSignal.abort() }), 'ABORTED');
});

test('upkeep events reach a remote listener', async (t) => {
  const { docs } = await served(t, 8);
  const events = [];
  const ended = new Promise((resolve) =>
    docs.on('upkeep', ({ task, phase }) => events.push(`${task} ${phase}`) === 2 && resolve()),
  );
  await docs.upsert(drawRows(1000, clusters(3, 8)));
  await Promise.all([docs.optimize(), ended]);
  t.deepEqual(events, ['train start', 'train end']);
});

test('the client loads no native code, refuses bad vectors without it, and lets its process end', async (t) => {
  const { db } = await served(t, 2);
  t.deepEqual(await runProgram('remote-search', [db.address]), {
    code: 'INVALID_VECTOR',
    hits: [{ id: 1, distance: 5 }],
    addons: [],
  });
});

test('a wrong address, or one where the server has stopped, is named', async (t) => {
  const { db } = await served(t, 2);
  await db.close();
  await refuses(t, connect(db.address), 'UNAVAILABLE', /nearlist serve/);
  for (const address of ['', 50051, 'http://127.0.0.1:1', '127.0.0.1:99999'])
    await refuses(t, connect(address), 'INVALID_ARGUMENT', /host and a port/);
  await refuses(t, connect(db.address, { token: 'secret\n' }), 'INVALID_ARGUMENT', /^(?!.*secret)/);
});

test("a backup over gRPC takes a folder that holds only a file manager's litter", async (t) => {
  const db = await throughServer(await openDatabase(t));
  t.teardown(() => db.close());
  await db.createCollection('docs', { dimension: 2, metric: 'l2' });
  const copy = await temporaryFolder(t);
  await writeFile(join(copy, 'Thumbs.db'), '');
  await db.backup(copy);
  t.like(await verify(copy), { ok: true, collections: [{ name: 'docs' }] });
});
