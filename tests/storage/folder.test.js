import { mkdir, readdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { open, repair, verify } from 'nearlist';
import { programPath, runProgram } from '../fixtures/child.js';
import { openDatabase, placeWith, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { copyOf, fingerprint, withRecords } from '../fixtures/stored-files.js';

const ROWS = [{ id: 1, vector: [1, 2] }];

test('an open database is LOCKED under any name, here and in other processes', async (t) => {
  const { folder, db } = await placeWith(t, ROWS);
  const link = join(await temporaryFolder(t), 'link');
  await symlink(folder, link, 'junction');
  for (const path of [folder, `${folder}/.`, link]) await refuses(t, open(path), 'LOCKED');
  t.like(await runProgram('try-open', [folder]), { code: 'LOCKED' });
  await db.close();
  t.like(await runProgram('try-open', [folder]), { code: 'OPENED' });
});

test('a worker thread that finds a database LOCKED leaves it locked', async (t) => {
  const { folder } = await placeWith(t, ROWS);
  const worker = new Worker(programPath('try-open'), { argv: [folder], stdout: true });
  t.like(JSON.parse(await text(worker.stdout)), { code: 'LOCKED' });
  t.like(await runProgram('try-open', [folder]), { code: 'LOCKED' });
});

test('of several calls that create one database at once, one succeeds', async (t) => {
  const folder = join(await temporaryFolder(t), 'new', 'data');
  const outcomes = await Promise.allSettled([1, 2, 3].map(() => openDatabase(t, folder)));
  t.deepEqual(outcomes.map(({ reason }) => reason?.code).sort(), ['LOCKED', 'LOCKED', undefined]);
});

test('a later format is refused, and opens once the marker is right again', async (t) => {
  const place = await placeWith(t, ROWS);
  await place.db.close();
  const marker = join(place.folder, 'nearlist.json');
  await writeFile(marker, '{"format":2}');
  for (const call of [open, verify, repair])
    await refuses(t, call(place.folder), 'UNSUPPORTED_FORMAT', /format 2.*Upgrade/);
  await writeFile(marker, '{"form');
  await refuses(t, open(place.folder), 'CORRUPT', /nearlist\.json/);
  await writeFile(marker, '{"format":1}');
  t.is(await (await place.reopen()).count(), 1);
});

test("a folder of someone else's files is refused and left alone", async (t) => {
  const folder = await temporaryFolder(t);
  await writeFile(join(folder, 'thesis.txt'), 'draft');
  await refuses(t, open(folder), 'INVALID_ARGUMENT', /thesis\.txt/);
  await refuses(t, open(join(folder, 'thesis.txt')), 'INVALID_ARGUMENT', /file/);
  await refuses(t, open(join(folder, 'thesis.txt', 'data')), 'INVALID_ARGUMENT', /file/);
  t.deepEqual(await readdir(folder), ['thesis.txt']);
});

test('what a file manager or an interrupted creation left is no obstacle', async (t) => {
  const folder = await temporaryFolder(t);
  await writeFile(join(folder, '.DS_Store'), '');
  await writeFile(join(folder, 'nearlist.json.new'), '{"for');
  await mkdir(join(folder, 'level'));
  t.deepEqual(await (await openDatabase(t, folder)).listCollections(), []);
});

test('copying the folder of an open database leaves it locked', async (t) => {
  const { folder } = await placeWith(t, ROWS);
  await copyOf(t, folder);
  t.like(await runProgram('try-open', [folder]), { code: 'LOCKED' });
  for (const call of [verify, repair]) await refuses(t, call(folder), 'LOCKED');
});

test("someone else's LevelDB is refused and left alone", async (t) => {
  const folder = await temporaryFolder(t);
  await withRecords(folder, (level) => level.put(Buffer.from('their'), Buffer.from('data')));
  const before = await fingerprint(folder);
  for (const path of [folder, join(folder, 'level')])
    for (const call of [open, verify, repair]) await refuses(t, call(path), 'INVALID_ARGUMENT');
  t.deepEqual(await fingerprint(folder), before);
});

test('damage to the lock or the watermark does not keep a database from opening', async (t) => {
  const place = await placeWith(t, ROWS);
  await place.db.close();
  await writeFile(join(place.folder, 'nearlist.lock'), 'nonsense');
  await writeFile(join(place.folder, 'nearlist.mark'), 'nonsense');
  t.is(await (await place.reopen()).count(), 1);
});
