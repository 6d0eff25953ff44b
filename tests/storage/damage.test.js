import { cp, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { Level } from 'level';
import { Kind } from '../../dist/storage/keys.js';
import { openDatabase, placeWith, scanAll, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { clusters, drawRows, times } from '../fixtures/random.js';

/** A closed database with a record of every kind. */
async function richFolder(t) {
  const draw = clusters(1, 4);
  const rows = drawRows(4200, draw).map((row) => ({ ...row, metadata: { n: row.id % 3 } }));
  const { docs, db, folder } = await placeWith(t, rows);
  await docs.optimize({ sampleQueries: times(1000, draw), learn: ['router'], adopt: 'always' });
  await docs.upsert(drawRows(1, draw, 5000));
  await docs.delete([7]);
  await docs.count({ n: 1 });
  await db.close();
  return folder;
}

async function readEverything(t, folder) {
  const docs = await (await openDatabase(t, folder)).collection('docs');
  await docs.count({ n: 1 });
  await scanAll(docs);
  await docs.optimize();
}

/** A copy of a database in which `damage` has been done to the first record of a kind. */
async function damagedCopy(t, folder, kind, damage) {
  const copy = await temporaryFolder(t);
  await cp(folder, copy, { recursive: true });
  const level = new Level(join(copy, 'level'), { keyEncoding: 'buffer', valueEncoding: 'buffer' });
  const entries = await level.iterator().all();
  await damage(level, ...entries.find(([key]) => key[4] === Kind[kind].charCodeAt(0)));
  await level.close();
  return copy;
}

test('a flipped bit in any kind of record gives CORRUPT', async (t) => {
  const folder = await richFolder(t);
  for (const kind of Object.keys(Kind)) {
    const copy = await damagedCopy(t, folder, kind, (level, key, value) => {
      value[value.length >> 1] ^= 4;
      return level.put(key, value);
    });
    await refuses(t, readEverything(t, copy), 'CORRUPT', new RegExp(`${kind} record.*checksum`));
  }
  await t.notThrowsAsync(readEverything(t, folder));
});

test('a lost record of rows or of the index gives CORRUPT', async (t) => {
  const folder = await richFolder(t);
  const kinds = ['head', 'ids', 'removals', 'vectors', 'model', 'calibration', 'list'];
  for (const kind of [...kinds, 'learned', 'appendedCodes']) {
    const copy = await damagedCopy(t, folder, kind, (level, key) => level.del(key));
    await refuses(t, readEverything(t, copy), 'CORRUPT');
  }
});

test('a flipped bit in the files of a closed database spoils one row, and the collection can be dropped', async (t) => {
  const place = await placeWith(t, [
    { id: 1, vector: [1], metadata: { text: 'a needle' } },
    { id: 2, vector: [2], metadata: { text: 'hay' } },
  ]);
  await place.db.close();
  const level = join(place.folder, 'level');
  for (const name of await readdir(level)) {
    const bytes = await readFile(join(level, name));
    if (!bytes.includes('needle')) continue;
    bytes[bytes.indexOf('needle')] ^= 1;
    await writeFile(join(level, name), bytes);
  }
  const docs = await place.reopen();
  await refuses(t, docs.get([1]), 'CORRUPT');
  t.deepEqual((await docs.get([2]))[0].metadata, { text: 'hay' });
  await place.db.dropCollection('docs');
  t.deepEqual(await place.db.listCollections(), []);
});
