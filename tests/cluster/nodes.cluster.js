// Nodes that come and go, and damage to what they depend on.
import { rm } from 'node:fs/promises';
import { Objm } from '@nats-io/obj';
import test from 'ava';
import { open, repair } from 'nearlist';
import { shardKey } from '../../dist/api/cluster/nats/catalogue.js';
import { Log } from '../../dist/api/cluster/nats/log.js';
import { Snapshots } from '../../dist/api/cluster/nats/snapshots.js';
import { Kind } from '../../dist/storage/keys.js';
import { commandIn } from '../fixtures/command.js';
import { scanAll, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { clusters, drawRows, times } from '../fixtures/random.js';
import { kindOf, withRecords } from '../fixtures/stored-files.js';
import { Group } from './fixtures/nodes.js';
import { clusterOfFile, eventually } from './fixtures/processes.js';
import { DIMENSION, rowOf, Traffic } from './fixtures/traffic.js';

const servers = clusterOfFile(0);
const SHAPE = { dimension: DIMENSION, metric: 'l2' };
const SINGLE = { ...SHAPE, shards: 1 };

const addressesOf = (members) => members.map(({ name, db }) => ({ name, address: db.address }));
const heldBy = (group) =>
  Promise.all(group.members.map(async ({ own }) => (await own?.listCollections())?.length));

/** Runs work with the log and the snapshots of the first shard. */
const withShard = (group, work) =>
  group.withCatalogue(({ nats, contents }) => {
    const key = shardKey(contents.collections[0], 0);
    return work({
      nats,
      name: nats.name(key),
      log: new Log(nats, key),
      snapshots: new Snapshots(nats, key),
    });
  });

/** Writes rows with ids from `first` on until the log has been trimmed past a position. Gives the next id. */
async function writeUntilTrimmed(group, docs, first, position) {
  let next = first;
  await eventually(async () => {
    await docs.upsert(times(100, () => rowOf(next++)));
    return (await group.overview()).shards[0].trimmed > position;
  });
  return next;
}

test('a new node takes its share of the shards while calls go on, and a removed one gives it back', async (t) => {
  const group = await Group.of(t, servers, 2);
  await group.clients[0].createCollection('docs', { ...SHAPE, shards: 3, replicas: 2 });
  const traffic = new Traffic('docs');
  traffic.start(addressesOf(group.members));
  await traffic.goesOn();
  await group.start(2);
  await eventually(async () => (await heldBy(group)).join() === '2,2,2');
  await traffic.goesOn();
  t.deepEqual(await traffic.stop(), []);
  await traffic.check(t, addressesOf(group.members));

  const nearlist = (line) =>
    commandIn()(`cluster ${line} --nats ${servers.nats} --cluster ${group.name}`);
  t.regex((await nearlist('remove node-0')).stderr, /^INVALID_ARGUMENT: .*Stop it first/);
  await group.stop(0);
  t.regex(
    (await nearlist('status')).stdout,
    /^node-0 +down +2$[^]*^docs +\d +node-1 +\d+ +\d+ +ready$/m,
  );
  t.like(await nearlist('remove node-0'), { code: 0 });
  t.regex((await nearlist('remove node-0 --json')).stderr, /"code":"NOT_FOUND"/);
  await group.atRest();
  t.deepEqual(await heldBy(group), [undefined, 3, 3]);
  await traffic.check(t, addressesOf(group.members.slice(1)));
});

test('a node that was away while the log was trimmed starts from a snapshot, index and all', async (t) => {
  const group = await Group.of(t, servers, 2, { snapshotBytes: 1000 });
  const docs = await group.clients[0].createCollection('docs', SINGLE);
  await docs.upsert(times(1500, rowOf));
  await group.atRest();
  await group.stop(1);
  await docs.optimize();
  await docs.configure({ text: { fields: ['body'] }, metadata: { at: new Date(1) } });
  const [{ position }] = (await group.overview()).shards;
  await docs.upsert(drawRows(1500, clusters(1, DIMENSION), -1500));
  const next = await writeUntilTrimmed(group, docs, 1500, position);
  await group.stop(0);
  const { db } = await group.start(1);
  const { rows, index, upkeep, text, metadata } = await (await db.collection('docs')).stats();
  t.deepEqual([text.fields, metadata], [['body'], { at: new Date(1) }]);
  t.is(rows, next + 1500);
  t.truthy(index);
  t.is(upkeep.completed.train, 0);
});

test('when the latest snapshot is damaged the one before serves, and old ones are deleted', async (t) => {
  const group = await Group.of(t, servers, 1, { snapshotBytes: 1000 });
  const docs = await group.clients[0].createCollection('docs', SINGLE);
  const [{ trimmed }] = (await writeUntilTrimmed(group, docs, 0, 0).then(() => group.overview()))
    .shards;
  await writeUntilTrimmed(group, docs, 10_000, trimmed);
  const rows = await docs.count();
  await group.stop(0);
  await rm(group.members[0].folder, { recursive: true });
  await withShard(group, async ({ nats, name, snapshots }) => {
    const [
      bucket,
      {
        snapshots: [latest, older],
      },
    ] = [await new Objm(nats.streams).open(name), await snapshots.manifest()];
    const kept = (await bucket.list())
      .map(({ name }) => name)
      .filter((name) => !(parseInt(name) > latest.position.applied));
    t.deepEqual(kept.sort(), [`${older.name}/0`, `${latest.name}/0`, 'manifest'].sort());
    await bucket.delete(`${latest.name}/0`);
  });
  t.is(await (await (await group.start(0)).db.collection('docs')).count(), rows);
});

test('a replica that has been written to, damaged or repaired is rebuilt from the log', async (t) => {
  const group = await Group.of(t, servers, 1);
  const [rows, { folder }] = [times(50, rowOf), group.members[0]];
  await (await group.clients[0].createCollection('docs', SINGLE)).upsert(rows);
  await group.atRest();
  const write = async () => {
    const own = await open(folder);
    await (await own.collection((await own.listCollections())[0])).delete([7]);
    await own.close();
  };
  const damage = () =>
    withRecords(folder, (level, entries) =>
      level.del(entries.find(([key]) => kindOf(key) === Kind.metadata)[0]),
    );
  for (const mishap of [write, damage, () => damage().then(() => repair(folder))]) {
    await group.stop(0);
    await mishap();
    t.deepEqual(await scanAll(await (await group.start(0)).db.collection('docs')), rows);
  }
});

test('a drop ends the upkeep that another client is waiting for', async (t) => {
  const group = await Group.of(t, servers, 2);
  const docs = await group.clients[0].createCollection('docs', {
    ...SINGLE,
    dimension: 32,
    index: { quantizer: 'aq', bits: 8 },
  });
  await docs.pauseUpkeep();
  await docs.upsert(drawRows(20_000, clusters(2, 32)));
  let dropped;
  await refuses(
    t,
    docs.optimize({ onProgress: () => (dropped ??= group.clients[1].dropCollection('docs')) }),
    'NOT_FOUND',
    /dropped/,
  );
  await dropped;
});

test('when NATS has lost writes, calls fail and the replica keeps its rows', async (t) => {
  const group = await Group.of(t, servers, 1);
  const docs = await group.clients[0].createCollection('docs', SINGLE);
  for (const id of [0, 1, 2, 3]) await docs.upsert([rowOf(id)]);
  await group.atRest();
  await withShard(group, ({ log }) => log.destroy().then(() => log.create()));
  await refuses(t, docs.upsert([rowOf(4)]), 'CORRUPT', /NATS has lost writes/);
  await group.stop(0);
  const { db, own } = await group.start(0);
  await eventually(async () => (await group.overview()).shards[0].replicas[0].state === 'failing');
  await refuses(
    t,
    (await db.collection('docs')).search(rowOf(0).vector, { onPartial() {} }),
    'UNAVAILABLE',
    /NATS has lost writes/,
  );
  t.is(await (await own.collection((await own.listCollections())[0])).count(), 4);
});

test('a delete is applied by a replica that has filtered on all the fields that it may', async (t) => {
  const group = await Group.of(t, servers, 1);
  const docs = await group.clients[0].createCollection('docs', SINGLE);
  await docs.upsert([1, 2].map(rowOf));
  t.is(await docs.count(Object.fromEntries(times(1000, (at) => [`field${at}`, null]))), 2);
  t.is(await docs.delete({ filter: { id: 1 } }), 1);
  t.is(await docs.count(), 1);
});

test("a node refuses a name that is in use, and a folder that is not its cluster's", async (t) => {
  const group = await Group.of(t, servers, 1);
  await group.clients[0].createCollection('docs', SINGLE);
  group.members[1] = { name: 'node-0', folder: await temporaryFolder(t) };
  await refuses(t, group.start(1), 'ALREADY_EXISTS', /"node-0".*--node/);

  const embedded = await open(await temporaryFolder(t));
  await embedded.createCollection('mine', SHAPE);
  await refuses(t, group.start(2, embedded), 'INVALID_ARGUMENT', /"mine"/);
  t.deepEqual(await embedded.listCollections(), ['mine']);
  t.deepEqual((await group.overview()).nodes, [{ name: 'node-0', isRunning: true }]);

  await group.stop(0);
  const other = new Group(t, servers);
  other.members[0] = group.members[0];
  await refuses(t, other.start(0), 'INVALID_ARGUMENT', /"docs@.*no part of this cluster/);
});
