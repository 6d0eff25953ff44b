// `nearlist serve` as a process.
import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import test from 'ava';
import { verify } from 'nearlist';
import { connect } from 'nearlist/client';
import { commandIn } from '../../fixtures/command.js';
import { openDatabase, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { Random, times } from '../../fixtures/random.js';
import { connected, outcome, startServer, stockClient } from '../../fixtures/server.js';

const SHAPE = { dimension: 2, metric: 'l2', ifNotExists: true };

test('tokens decide who may read and write, and are never logged', async (t) => {
  const folder = await temporaryFolder(t);
  await writeFile(join(folder, 'tokens'), '\ufeffsecret-old\r\nsecret-new\r\n');
  const { address, child, ended } = await startServer(
    t,
    folder,
    ['--token-file', 'tokens', '--log-level', 'debug'],
    { NEARLIST_READ_TOKEN: 'secret-read' },
  );
  for (const token of [undefined, 'secret', 'secret-new2'])
    await refuses(t, connect(address, { token }), 'UNAUTHENTICATED');
  for (const token of ['secret-old', 'secret-new'])
    await (
      await (await connected(t, address, { token })).createCollection('docs', SHAPE)
    ).upsert([{ id: 1, vector: [1, 2] }]);

  const reader = await connected(t, address, { token: 'secret-read' });
  const docs = await reader.collection('docs');
  for (const write of [
    () => docs.upsert([{ id: 2, vector: [1, 2] }]),
    () => docs.updateMetadata([{ id: 1, metadata: {} }]),
    () => docs.delete([1]),
    () => docs.optimize(),
    () => docs.pauseUpkeep(),
    () => reader.createCollection('other', SHAPE),
    () => reader.dropCollection('docs'),
  ])
    await refuses(t, write(), 'PERMISSION_DENIED');
  t.deepEqual(await (await reader.collection('docs')).search([1, 2]), [{ id: 1, distance: 0 }]);
  child.kill('SIGTERM');
  const { stdout, stderr } = await ended;
  t.notRegex(stdout + stderr, /secret/);
  t.true(
    stderr
      .trim()
      .split('\n')
      .map(JSON.parse)
      .some((line) => line.method === 'Delete' && line.status === 'PERMISSION_DENIED'),
  );
});

test('an address beyond loopback needs a token or a flag, and an empty token is none', async (t) => {
  const folder = await temporaryFolder(t);
  const run = commandIn(folder);
  t.regex((await run('serve db --host 0.0.0.0')).stderr, /--allow-unauthenticated/);
  await writeFile(join(folder, 'empty'), '\n');
  t.regex((await run('serve db --token-file empty')).stderr, /must hold a token/);
  t.deepEqual(await readdir(folder), ['empty']);
});

(spawnSync('openssl', ['version']).status === 0 ? test : test.skip)(
  'with TLS, only a client that trusts the certificate gets through',
  async (t) => {
    const cwd = await temporaryFolder(t);
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost -addext subjectAltName=DNS:localhost';
    execFileSync('openssl', request.split(' '), { cwd, stdio: 'ignore' });
    const server = await startServer(t, cwd, ['--tls-cert', 'cert.pem', '--tls-key', 'key.pem']);
    const address = server.address.replace('127.0.0.1', 'localhost');
    await t.throwsAsync(connected(t, address, { tls: { ca: 'cert.pem' } }), {
      code: 'INVALID_ARGUMENT',
      message: /PEM text/,
    });
    const db = await connected(t, address, { tls: { ca: await readFile(join(cwd, 'cert.pem')) } });
    t.deepEqual(await db.listCollections(), []);
    for (const tls of [false, true]) await refuses(t, connect(address, { tls }), 'UNAVAILABLE');
  },
);

test('metrics count the calls, and show single searches joined into batches', async (t) => {
  const { address, metricsPort } = await startServer(t, await temporaryFolder(t), [
    '--metrics-port',
    '0',
  ]);
  const docs = await (await connected(t, address)).createCollection('docs', SHAPE);
  await Promise.all(times(200, (at) => docs.search([at, 1])));
  const value = async (name) => {
    const lines = (await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text()).split(
      '\n',
    );
    return Number(lines.find((line) => line.startsWith(`nearlist_${name} `)).split(' ')[1]);
  };
  while ((await value('held_calls')) > 0) await setTimeout(5);
  t.is(await value('calls_total{method="Search",status="OK"}'), 200);
  t.is(await value('coalesced_searches_sum'), 200);
  t.true((await value('coalesced_searches_count')) < 200);
  t.is(await value('held_bytes'), 0);
});

const withSignals = process.platform === 'win32' ? test.skip : test;

withSignals(
  'SIGTERM finishes the calls in progress, refuses new ones and closes the database',
  async (t) => {
    const folder = await temporaryFolder(t);
    const { address, child, ended } = await startServer(t, folder);
    const docs = await (
      await connected(t, address)
    ).createCollection('docs', { dimension: 1024, metric: 'l2' });
    await docs.upsert({ ids: times(3000, Number), vectors: new Float32Array(3000 * 1024) });
    const [scan, stub] = [docs.scan(), stockClient(t, address)];
    await scan.next();
    const idle = stub.searchStream().resume();
    idle.write({ collection: 'docs' });
    await once(idle, 'data');

    child.kill('SIGTERM');
    t.like((await once(idle, 'error'))[0], { code: status.UNAVAILABLE });
    t.like(await outcome(stub, 'count', { collection: 'docs' }), { code: status.UNAVAILABLE });
    let last;
    for await (const { id } of scan) last = id;
    t.is(last, 2999);
    t.like(await ended, { code: 0 });
    t.like(await verify(join(folder, 'db')), { ok: true });
  },
);

test('killing the server under write load loses nothing acknowledged, and leaves no batch in part', async (t) => {
  const [folder, random, acknowledged] = [await temporaryFolder(t), new Random(1), []];
  let batches = 0;
  for (let round = 0; round < 3; round++) {
    const { address, child, ended } = await startServer(t, folder);
    const killAt = acknowledged.length + 10 + random.below(40);
    const write = async () => {
      const docs = await (await connected(t, address)).createCollection('docs', SHAPE);
      for (;;) {
        const batch = batches++;
        await docs.upsert(
          times(100, (at) => ({ id: 100 * batch + at, vector: [batch, at], metadata: { batch } })),
        );
        if (acknowledged.push(batch) === killAt) child.kill('SIGKILL');
      }
    };
    await Promise.all(times(4, () => refuses(t, write(), 'UNAVAILABLE')));
    await ended;
  }
  const docs = await (await openDatabase(t, join(folder, 'db'))).collection('docs');
  for (let batch = 0; batch < batches; batch++)
    t.true((acknowledged.includes(batch) ? [100] : [0, 100]).includes(await docs.count({ batch })));
});
