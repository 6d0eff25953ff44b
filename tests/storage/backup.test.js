import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { open, verify } from 'nearlist';
import { openDatabase, placeWith, scanAll, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { clusters, drawRows } from '../fixtures/random.js';
import { RICH_ROWS, richCopies, spellFolder, spellRich } from '../fixtures/rich-database.js';
import { kindOf, withRecords } from '../fixtures/stored-files.js';

const richCopy = richCopies(test);

test('a backup opens as a database with every row and its index', async (t) => {
  const [db, copy] = [await openDatabase(t, await richCopy(t)), await temporaryFolder(t)];
  await db.backup(copy);
  t.like(await verify(copy), { ok: true });
  t.true((await spellFolder(copy)) === spellRich(RICH_ROWS));
  const docs = await (await openDatabase(t, copy)).collection('docs');
  t.deepEqual((await docs.stats()).index.learned, ['router']);
});

test('a backup taken during writes and upkeep holds one moment', async (t) => {
  const draw = clusters(1, 16);
  const version = (n) => drawRows(1200, draw).map((row) => ({ ...row, metadata: { n } }));
  const { db, docs } = await placeWith(t, version(0));
  let [acknowledged, isWriting] = [0, true];
  const writing = (async () => {
    while (isWriting) {
      await docs.upsert(version(acknowledged + 1));
      if (++acknowledged % 2 === 0) await docs.optimize();
    }
  })();
  for (let round = 0; round < 4; round++) {
    const [copy, least] = [await temporaryFolder(t), acknowledged];
    await db.backup(copy);
    const most = acknowledged + 1;
    t.like(await verify(copy), { ok: true });
    const rows = await scanAll(await (await openDatabase(t, copy)).collection('docs'));
    const versions = [...new Set(rows.map(({ metadata }) => metadata.n))];
    t.deepEqual([rows.length, versions.length], [1200, 1]);
    t.true(versions[0] >= least && versions[0] <= most);
  }
  isWriting = false;
  await writing;
});

test('a backup overwrites nothing, and goes nowhere inside its database', async (t) => {
  const { db, folder } = await placeWith(t, [{ id: 1, vector: [1] }]);
  const [taken, foreign] = [await temporaryFolder(t), await temporaryFolder(t)];
  await db.backup(taken);
  await refuses(t, db.backup(taken), 'ALREADY_EXISTS');
  await writeFile(join(foreign, 'thesis.txt'), 'draft');
  await refuses(t, db.backup(foreign), 'INVALID_ARGUMENT', /thesis/);
  t.deepEqual(await readdir(foreign), ['thesis.txt']);
  for (const path of [folder, join(folder, 'copy'), join(folder, 'level')])
    await refuses(t, db.backup(path), 'INVALID_ARGUMENT', /own folder/);
});

test('an aborted backup leaves no database, and can be taken again', async (t) => {
  const [db, copy] = [await openDatabase(t, await richCopy(t)), await temporaryFolder(t)];
  const controller = new AbortController();
  const backup = db.backup(copy, { signal: controller.signal });
  controller.abort();
  await refuses(t, backup, 'ABORTED');
  await refuses(t, verify(copy), 'NOT_FOUND');
  await db.backup(copy);
  t.like(await verify(copy), { ok: true });
});

test('a backup does not copy damage', async (t) => {
  const folder = await richCopy(t);
  await withRecords(folder, (level, entries) =>
    level.put(entries.find(([key]) => kindOf(key) === 'T')[0], Buffer.from('nonsense')),
  );
  const db = await openDatabase(t, folder);
  await refuses(t, db.backup(await temporaryFolder(t)), 'CORRUPT', /metadata record/);
});

test('close() waits for a backup', async (t) => {
  const [db, copy] = [await open(await richCopy(t)), await temporaryFolder(t)];
  await Promise.all([db.backup(copy), db.close()]);
  t.like(await verify(copy), { ok: true });
});
