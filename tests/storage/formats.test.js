// Each archive in tests/fixtures/formats was made by the version that introduced it, and is never
// made again.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { verify } from 'nearlist';
import { Kind } from '../../dist/storage/keys.js';
import { near } from '../fixtures/algebra.js';
import { openDatabase } from '../fixtures/database.js';
import { atLeast } from '../fixtures/expectations.js';
import { Oracle } from '../fixtures/neighbours.js';
import { RICH_ROWS, spellFolder, spellRich } from '../fixtures/rich-database.js';
import { fillRichMemories, readRichMemory, RICH_MEMORIES } from '../fixtures/rich-memories.js';
import { Expected, segmentFiles } from '../fixtures/segmented-database.js';
import { kindOf, unpackArchive, withRecords } from '../fixtures/stored-files.js';

test('a database of format 1 opens whole, with the index that it had', async (t) => {
  const folder = await unpackArchive(t, 'format-1.tar.gz');
  t.like(await verify(folder), { ok: true });
  for (const memoryBudget of [undefined, 2 ** 26])
    t.true((await spellFolder(folder, { memoryBudget })) === spellRich(RICH_ROWS));

  const db = await openDatabase(t, folder);
  const [docs, codes] = [await db.collection('docs'), await db.collection('codes')];
  t.deepEqual((await docs.stats()).index.learned, ['router']);
  t.is(await docs.count({ n: 1 }), RICH_ROWS.docs.filter((row) => row.metadata.n === 1).length);
  const queries = RICH_ROWS.codes.slice(0, 50).map(({ vector }) => vector);
  const byHand = { probes: 8, candidates: 100 };
  atLeast(t, await new Oracle('l2', RICH_ROWS.docs).judge(docs, queries, byHand), 0.95);
  atLeast(t, await new Oracle('dot', RICH_ROWS.codes).judge(codes, queries, {}, Infinity), 0.5);

  for (const collection of [docs, codes]) {
    await collection.upsert([{ id: 'new', vector: [1, 2, 3, 4] }]);
    await collection.optimize();
  }
  t.deepEqual([await docs.count(), await codes.count()], [4201, 1200]);
});

test('the memories of format 1 open whole, and answer as new ones with their contents do', async (t) => {
  const folder = await unpackArchive(t, 'format-1-memories.tar.gz');
  t.like(await verify(folder), { ok: true });
  const [stored, fresh] = [await openDatabase(t, folder), await openDatabase(t)];
  await fillRichMemories(fresh);
  for (const name of Object.keys(RICH_MEMORIES))
    near(t, await readRichMemory(stored, name), await readRichMemory(fresh, name), 1e-4);
});

test('a database with segment files opens whole, with them or without', async (t) => {
  for (const keepsFiles of [true, false]) {
    const folder = await unpackArchive(t, 'format-1-segments.tar.gz');
    t.is((await segmentFiles(folder)).length, 6);
    if (!keepsFiles) await rm(join(folder, 'segments'), { recursive: true });
    t.like(await verify(folder), { ok: true });
    await new Expected('dense').check(await (await openDatabase(t, folder)).collection('dense'));
  }
});

test('a database from before segment files gets them, and then opens from them', async (t) => {
  const folder = await unpackArchive(t, 'format-1.tar.gz');
  t.true((await spellFolder(folder, { memoryBudget: 2 ** 17 })) === spellRich(RICH_ROWS));
  const written = await segmentFiles(folder);
  t.is((await segmentFiles(folder, 'lists')).length, 2);
  t.true((await spellFolder(folder)) === spellRich(RICH_ROWS));
  t.deepEqual(await segmentFiles(folder), written);
});

test('the stored databases hold every kind of record', async (t) => {
  const kinds = [];
  for (const name of ['format-1.tar.gz', 'format-1-memories.tar.gz', 'format-1-sparse.tar.gz'])
    await withRecords(await unpackArchive(t, name), (_, entries) =>
      entries.forEach(([key]) => kinds.push(kindOf(key))),
    );
  t.deepEqual([...new Set(kinds)].sort(), Object.values(Kind).sort());
});
