// The parts of a cluster that need no NATS server. npm run test:cluster tests the whole.
import { join } from 'node:path';
import test from 'ava';
import { open, verify } from 'nearlist';
import { Assembler, appendCall, LONGEST_GAP } from '../../dist/api/cluster/nats/entries.js';
import { fill, placesByShard, setNodes } from '../../dist/api/cluster/placement.js';
import { Copy } from '../../dist/engine/replication.js';
import { runProgram } from '../fixtures/child.js';
import { commandIn } from '../fixtures/command.js';
import { openDatabase, scanAll, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { clusters, drawRows, Random, times } from '../fixtures/random.js';
import { throughServer } from '../fixtures/server.js';

const SHAPE = { dimension: 4, metric: 'l2' };

test('an id belongs to the shard that the manual says', (t) => {
  // Worked out with Python's zlib and struct.
  const due = [
    [0, 780],
    [1, 897],
    ['1', 152],
    [-9007199254740991, 483],
    ['', 593],
    ['日本語', 633],
  ];
  for (const [id, shard] of due)
    t.is(
      placesByShard([id], 1000).findIndex(({ length }) => length > 0),
      shard,
    );
});

test('ids in a pattern fill the shards evenly', (t) => {
  for (const idOf of [(at) => at, (at) => at * 4096, (at) => `doc-${at}`])
    for (const shards of [2, 3, 16]) {
      const sizes = placesByShard(times(32_000, idOf), shards).map(({ length }) => length);
      t.true(Math.max(...sizes) < (1.08 * 32_000) / shards, sizes.join());
    }
});

test('as nodes come and go, every shard keeps its replicas, and the nodes stay level', (t) => {
  const [random, contents] = [new Random(1), { nodes: ['first'], epoch: 0, collections: [] }];
  const pairs = () =>
    contents.collections.flatMap(({ shards }, at) =>
      shards.flatMap(({ nodes }, shard) => nodes.map((node) => `${at} ${shard} ${node}`)),
    );
  for (let step = 0; step < 60; step++) {
    const collection = {
      replicas: 1 + random.below(3),
      shards: times(1 + random.below(7), () => ({ nodes: [], leaving: [] })),
    };
    contents.collections.push(collection);
    fill(contents, collection);
    const [before, adds] = [pairs(), contents.nodes.length < 2 + random.below(8)];
    setNodes(
      contents,
      adds
        ? [...contents.nodes, `node ${step}`]
        : contents.nodes.toSpliced(random.below(contents.nodes.length), 1),
    );
    const after = pairs();
    const loads = contents.nodes.map(
      (node) => after.filter((pair) => pair.endsWith(` ${node}`)).length,
    );
    t.true(Math.max(...loads) - Math.min(...loads) <= 1);
    for (const [at, { shards, replicas }] of contents.collections.entries())
      for (const [shard, { nodes, leaving }] of shards.entries()) {
        t.is(new Set(nodes).size, Math.min(replicas, contents.nodes.length));
        // Whoever had the rows, and is still there, goes on serving them.
        const holders = contents.nodes.filter((node) => before.includes(`${at} ${shard} ${node}`));
        t.true(holders.every((node) => nodes.includes(node) !== leaving.includes(node)));
      }
  }
});

/** A log in memory, of messages that carry 100 bytes. */
function smallLog(beforeAppend = () => undefined) {
  const messages = [];
  const append = async (id, data) => (
    await beforeAppend(id),
    messages.push({ seq: messages.length + 1, data })
  );
  return { messages, append, nats: { chunkBytes: 100 } };
}

const callOf = (fill, length) => ({ method: 'upsert', requests: [Buffer.alloc(length, fill)] });
const writesIn = (messages, assembler = new Assembler()) =>
  messages.flatMap((message) => {
    const call = assembler.take(message);
    return call ? [{ call, applied: message.seq, settled: assembler.settled(message.seq) }] : [];
  });

test('writes whose parts are interleaved come out whole, from whichever position a replica resumes', async (t) => {
  const [log, random] = [smallLog(), new Random(2)];
  const due = [];
  await Promise.all(
    times(3, async (node) => {
      for (let write = 0; write < 15; write++) {
        const call = callOf(16 * node + write, random.pick([5, 250, 900]));
        due.push({ call, applied: await appendCall(log, call, '') });
      }
    }),
  );
  due.sort((a, b) => a.applied - b.applied);
  const writes = writesIn(log.messages);
  t.like(writes, due);
  t.true(writes.some(({ applied, settled }) => settled < applied - 1));
  for (const [at, { applied, settled }] of writes.entries())
    t.deepEqual(
      writesIn(log.messages.slice(settled)).filter((write) => write.applied > applied),
      writes.slice(at + 1),
    );
});

test('a write that is held up for too many messages is sent again, and takes effect once', async (t) => {
  for (const others of [LONGEST_GAP - 1, LONGEST_GAP]) {
    let left = others;
    const log = smallLog(async (id) => {
      while (id.endsWith('.1') && left-- > 0) await appendCall(log, callOf(0, 1), '');
    });
    const call = callOf(1, 120);
    const applied = await appendCall(log, call, '');
    t.is(applied, others + (others < LONGEST_GAP ? 2 : 4));
    t.deepEqual(writesIn(log.messages).slice(others), [{ call, applied, settled: applied }]);
  }
});

test("a copy's position is stored with its rows, through compaction, reopening and a snapshot", async (t) => {
  const [folder, rows] = [await temporaryFolder(t), drawRows(3000, clusters(3, 4))];
  const db = await openDatabase(t, folder);
  const copy = await Copy.replace(db, 'shard', SHAPE);
  const at = (applied) => ({ applied, settled: applied - 1 });
  await copy.writeAt(at(1), () => copy.collection.upsert(rows));
  await copy.writeAt(at(2), async () => {
    await copy.collection.delete(times(1500, (id) => id));
    t.deepEqual(copy.position, at(2));
  });
  // Upkeep that comes just before a write must not record that write's position.
  await copy.writeAt(at(3), async () => {
    await copy.collection.optimize();
    t.deepEqual(copy.position, at(2));
    await copy.collection.delete([1500]);
    t.deepEqual(copy.position, at(3));
  });
  await copy.writeAt(at(4), () => copy.collection.delete(['absent']));
  await db.close();

  const [reopened, otherFolder] = [
    await Copy.open(await openDatabase(t, folder), 'shard'),
    await temporaryFolder(t),
  ];
  const other = await openDatabase(t, otherFolder);
  await (
    await other.createCollection('shard', SHAPE)
  ).upsert([{ id: 'stale', vector: [0, 0, 0, 0] }]);
  async function* cutShort() {
    yield* reopened.records();
    throw new Error('cut short');
  }
  await t.throwsAsync(Copy.replace(other, 'shard', SHAPE, cutShort()), { message: 'cut short' });
  t.is(await (await other.collection('shard')).count(), 1);
  const { position, collection } = await Copy.replace(other, 'shard', SHAPE, reopened.records());
  t.deepEqual(position, at(4));
  t.is(JSON.stringify(await scanAll(collection)), JSON.stringify(rows.slice(1501)));
  t.truthy((await collection.stats()).index);
  await other.close();
  t.like(await verify(otherFolder), { ok: true });
});

test('a single node refuses shards by name, and its searches are never partial', async (t) => {
  const remote = await throughServer(await open(await temporaryFolder(t)));
  t.teardown(() => remote.close());
  for (const db of [await openDatabase(t), remote]) {
    await refuses(
      t,
      db.createCollection('docs', { ...SHAPE, shards: 2 }),
      'UNSUPPORTED',
      /shards: 2 needs a cluster/,
    );
    await refuses(
      t,
      db.createCollection('docs', { ...SHAPE, replicas: 3 }),
      'UNSUPPORTED',
      /replicas: 3/,
    );
    const docs = await db.createCollection('docs', { ...SHAPE, shards: 1 });
    t.deepEqual(await docs.search([0, 0, 0, 0], { onPartial: () => t.fail() }), []);
    await refuses(
      t,
      docs.search([0, 0, 0, 0], { onPartial: true }),
      'INVALID_ARGUMENT',
      /onPartial/,
    );
  }
  const { stderr } = await commandIn(await temporaryFolder(t))(
    'serve db --port 0 --nats-ca ca.pem',
  );
  t.regex(stderr, /^INVALID_ARGUMENT: --nats-ca has no effect without --nats/);
});

test('only a node of a cluster loads NATS', async (t) => {
  const loaded = await runProgram('load-nats', [join(await temporaryFolder(t), 'db')]);
  t.deepEqual(loaded, { libraries: false, command: false, node: true });
});
