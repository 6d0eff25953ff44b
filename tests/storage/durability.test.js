import { spawnSync } from 'node:child_process';
import test from 'ava';
import { programPath } from '../fixtures/child.js';
import { openDatabase, placeWith, temporaryFolder } from '../fixtures/database.js';
import { idsOf } from '../fixtures/neighbours.js';
import { clusters, drawRows } from '../fixtures/random.js';
import { folderBytes } from '../fixtures/stored-files.js';
import { killLoop } from '../kill-loop/rounds.js';

test('a killed writer leaves every acknowledged batch, and none in part', async (t) => {
  const kills = await killLoop(await temporaryFolder(t), 14, 1);
  t.true(kills.write >= 8);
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
