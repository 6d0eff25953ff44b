// Three NATS servers and three nodes, each a process, which are killed while clients write and search.
import { readFile, rm } from 'node:fs/promises';
import test from 'ava';
import { verify } from 'nearlist';
import { connect } from 'nearlist/client';
import { connected } from '../fixtures/server.js';
import { atRest, clusterOfFile, eventually, overview } from './fixtures/processes.js';
import { DIMENSION, rowOf, Traffic, withCollection } from './fixtures/traffic.js';

// So that snapshots are being taken, and logs trimmed, all the while.
const cluster = clusterOfFile(3, ['--snapshot-bytes', '8KB']);
const { nodes, servers } = cluster;
const traffic = new Traffic('docs');

test.serial.before(async () => {
  const db = await connect(nodes[0].address);
  await db.createCollection('docs', { dimension: DIMENSION, metric: 'l2' });
  await db.close();
});

/** Runs a mishap under traffic through every node, and gives the clients that failed. */
async function during(mishap) {
  traffic.start(nodes);
  await traffic.goesOn();
  await mishap();
  await traffic.goesOn();
  return traffic.stop();
}

const clientsOf = ({ name }) => [
  [name, 'UNAVAILABLE'],
  [name, 'UNAVAILABLE'],
];

for (const at of [0, 1, 2]) {
  test(`when node ${at + 1} is killed, only its own clients notice, and no write is lost`, async (t) => {
    t.deepEqual(await during(() => nodes[at].stop('SIGKILL')), clientsOf(nodes[at]));
    await traffic.check(t, nodes.toSpliced(at, 1));
    await nodes[at].start();
    await atRest(cluster);
    await traffic.check(t, nodes);
  });
}

for (const at of [0, 1, 2]) {
  test(`when NATS server ${at + 1} is killed, no call fails, and no write is lost`, async (t) => {
    t.deepEqual(await during(() => servers[at].stop('SIGKILL')), []);
    await traffic.check(t, nodes);
    await servers[at].start();
  });
}

test('a node that hangs is passed over, and catches up when it wakes', async (t) => {
  const [hanging, ...others] = nodes;
  traffic.start(others);
  await traffic.goesOn();
  process.kill(hanging.pid, 'SIGSTOP');
  await traffic.goesOn().finally(() => process.kill(hanging.pid, 'SIGCONT'));
  t.deepEqual(await traffic.stop(), []);
  await atRest(cluster);
  await traffic.check(t, nodes);
});

test('a node with a wiped disk rebuilds itself from snapshots, while calls go on', async (t) => {
  const [wiped, ...others] = nodes;
  await wiped.stop('SIGKILL');
  await Promise.all([rm(wiped.folder, { recursive: true }), rm(wiped.logFile)]);
  traffic.start(others);
  await eventually(async () =>
    (await overview(cluster)).shards.every(({ trimmed }) => trimmed > 0),
  );
  await wiped.start();
  await traffic.goesOn();
  t.deepEqual(await traffic.stop(), []);
  await atRest(cluster);
  await traffic.check(t, nodes);
  t.regex(await readFile(wiped.logFile, 'utf8'), /restored a snapshot/);

  // Its own disk must hold the rows, and not just its peers'.
  const { shards } = await withCollection(wiped, 'docs', (docs) => docs.stats());
  await wiped.stop();
  const { ok, collections } = await verify(wiped.folder);
  t.true(ok);
  t.deepEqual(
    collections.map(({ rows }) => rows),
    shards.filter(({ nodes }) => nodes.includes(wiped.name)).map(({ rows }) => rows),
  );
  await wiped.start();
});

test('when every process is killed at once, no write is lost', async (t) => {
  await during(() => Promise.all([...nodes, ...servers].map((child) => child.stop('SIGKILL'))));
  await Promise.all(servers.map((server) => server.start()));
  await Promise.all(nodes.map((node) => node.start()));
  await atRest(cluster);
  await traffic.check(t, nodes);
});

test('the NATS servers of a local cluster sync every write', async (t) => {
  for (const { monitor } of servers)
    t.like(await (await fetch(`http://${monitor}/jsz`)).json(), { config: { sync_always: true } });
});

test('a client of several nodes moves on when its own is killed or stopped, and reads its writes', async (t) => {
  const db = await connected(
    t,
    nodes.map(({ address }) => address),
  );
  const docs = await db.createCollection('moving', { dimension: DIMENSION, metric: 'l2' });
  for (const [at, signal] of ['SIGKILL', 'SIGTERM'].entries()) {
    await docs.upsert([rowOf(2 * at)]);
    await nodes[at].stop(signal);
    t.deepEqual(await docs.get([2 * at]), [rowOf(2 * at)]);
    await docs.upsert([rowOf(2 * at + 1)]);
    await nodes[at].start();
    await atRest(cluster);
  }
  t.is(await docs.count(), 4);
});
