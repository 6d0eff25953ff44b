import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import test from 'ava';
import { programPath } from '../fixtures/child.js';
import { openDatabase, placeWith, scanAll, temporaryFolder } from '../fixtures/database.js';
import { idsOf } from '../fixtures/neighbours.js';
import { clusters, drawRows, Random, times } from '../fixtures/random.js';

/** Gives the last batch that the writer acknowledged. */
async function killWriter(folder, durability, batches, delay) {
  const child = spawn(process.execPath, [programPath('endless-writer'), folder, durability], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  let last;
  for await (const line of createInterface(child.stdout)) {
    last = Number(line);
    if (--batches === 0) setTimeout(() => child.kill('SIGKILL'), delay);
  }
  await exited;
  return last;
}

test('a killed writer leaves every acknowledged batch, and none in part', async (t) => {
  const [folder, random] = [await temporaryFolder(t), new Random(1)];
  for (const durability of ['sync', 'buffered', 'sync', 'buffered', 'sync']) {
    const acknowledged = await killWriter(folder, durability, 6 + random.below(6), random.below(9));
    const db = await openDatabase(t, folder);
    const docs = await db.collection('docs');
    const rows = await scanAll(docs);
    const last = Math.max(...rows.map(({ metadata }) => metadata.batch));
    t.true(last === acknowledged || last === acknowledged + 1);
    const expected = [
      ...times(100 * (last + 1), (n) => [`${Math.floor(n / 100)}-${n % 100}`, Math.floor(n / 100)]),
      ...times(100, (at) => [`shared-${at}`, last]),
    ];
    t.is(
      rows
        .map(({ id, vector }) => [id, vector[0]])
        .sort()
        .join(),
      expected.sort().join(),
    );
    t.is((await docs.search(rows[0].vector))[0].id, rows[0].id);
    await db.close();
  }
});

const withShell = process.platform === 'win32' ? test.skip : test;

withShell('after a failed write, reads go on and writes are refused until reopening', async (t) => {
  const folder = await temporaryFolder(t);
  const limited = ['-c', 'ulimit -f 1000; exec "$@"', 'sh', process.execPath];
  const { stdout } = spawnSync('sh', [...limited, programPath('fill-disk'), folder]);
  const { acknowledged, codes, count } = JSON.parse(stdout);
  t.deepEqual(codes, ['IO_ERROR', 'READ_ONLY']);
  t.true(acknowledged > 0);
  t.is(count, acknowledged);
  const docs = await (await openDatabase(t, folder)).collection('docs');
  await docs.upsert([{ id: 'later', vector: [0] }]);
  t.is(await docs.count(), acknowledged + 1);
});

async function folderBytes(folder) {
  const names = await readdir(folder, { recursive: true });
  const entries = await Promise.all(names.map((name) => stat(join(folder, name))));
  return entries.reduce((sum, entry) => sum + (entry.isFile() ? entry.size : 0), 0);
}

for (const isIndexed of [false, true]) {
  test(`deleting 4,500 of 5,000 ${isIndexed ? 'indexed' : 'fresh'} rows gives the disk back`, async (t) => {
    const rows = drawRows(5000, clusters(2, 64));
    const [used, fresh] = [await placeWith(t, rows), await placeWith(t, rows.slice(4500))];
    if (isIndexed) await used.docs.optimize();
    await used.docs.delete(idsOf(rows.slice(0, 4500)));
    await used.docs.optimize();
    t.like(await used.docs.stats(), { rows: 500, deletedRows: 0 });
    await Promise.all([used.db.close(), fresh.db.close()]);
    const [after, least] = [await folderBytes(used.folder), await folderBytes(fresh.folder)];
    t.true(after <= 2 * least, `${after} bytes against ${least}`);
  });
}

test('dropping a collection gives the disk back', async (t) => {
  const { db, folder } = await placeWith(t, drawRows(3000, clusters(3, 64)));
  const before = await folderBytes(folder);
  await db.dropCollection('docs');
  await db.close();
  t.true((await folderBytes(folder)) < before / 20);
});
