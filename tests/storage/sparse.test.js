import test from 'ava';
import { repair, verify } from 'nearlist';
import { openDatabase, scanAll, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { archivedRows, areNearest, storedForm, storedRow } from '../fixtures/sparse.js';
import { kindOf, unpackArchive, withChecksum, withRecords } from '../fixtures/stored-files.js';

/** `terms` was given all the rows and lost the first ten; `top` kept the last fifty. */
const ROWS = archivedRows();
const LIVE = ROWS.slice(10);

const unpacked = (t) => unpackArchive(t, 'format-1-sparse.tar.gz');

async function holds(t, db, rows) {
  const terms = await db.collection('terms', { sparse: true });
  t.deepEqual(await scanAll(terms), rows.map(storedRow));
  for (const options of [{ k: 300 }, { filter: { n: 2 } }])
    areNearest(t, await terms.search(ROWS[20].vector, options), rows, ROWS[20].vector, options);
}

test('sparse collections of format 1 open whole, take writes and are in a backup', async (t) => {
  const [folder, copy] = [await unpacked(t), await temporaryFolder(t)];
  t.like(await verify(folder), { ok: true, collections: [{ rows: 290 }, { rows: 50 }] });
  const db = await openDatabase(t, folder);
  await holds(t, db, LIVE);
  const top = await db.collection('top');
  t.like(await top.stats(), { dimension: 5000, sparse: { keepTop: 3 }, window: { rows: 50 } });
  t.deepEqual(
    (await scanAll(top)).map(({ vector }) => vector),
    ROWS.slice(-50).map(({ vector }) => storedForm(vector, 3)),
  );

  await (await db.collection('terms')).upsert([ROWS[0]]);
  await db.backup(copy);
  await holds(t, await openDatabase(t, copy), [...LIVE, ROWS[0]]);
});

/** The records of a kind in `terms`, which has the first space. */
const recordsOf = (entries, kind) =>
  entries.filter(([key]) => key.readUInt32BE() === 1 && kindOf(key) === kind);

const payload = (indices, values) =>
  Buffer.concat(
    [Uint32Array.from(indices), Float32Array.from(values)].map(({ buffer }) => Buffer.from(buffer)),
  );

for (const [damage, slot, change] of [
  ['is missing', 50, (level, key) => level.del(key)],
  ['is missing from the end', 299, (level, key) => level.del(key)],
  [
    'fails its checksum',
    50,
    // Compacted, or repair would find the sound version that it replaced.
    (level, key) => level.put(key, Buffer.alloc(12)).then(() => level.compactRange(key, key)),
  ],
  ...Object.entries({
    'is cut short': Buffer.alloc(12),
    'has an index twice': payload([2, 2], [1, 1]),
    'holds NaN': payload([2], [NaN]),
  }).map(([name, bytes]) => [name, 50, (level, key) => level.put(key, withChecksum(key, bytes))]),
])
  test(`a sparse vector that ${damage} is found, and repair loses only its row`, async (t) => {
    const folder = await unpacked(t);
    await withRecords(folder, (level, entries) => change(level, recordsOf(entries, 'P')[slot][0]));
    t.like(await verify(folder), { ok: false, problems: [{ collection: 'terms' }] });
    const damaged = await openDatabase(t, folder);
    await refuses(t, damaged.collection('terms'), 'CORRUPT');
    await damaged.close();

    t.deepEqual((await repair(folder)).collections[0].lostIds, [ROWS[slot].id]);
    t.like(await verify(folder), { ok: true });
    await holds(
      t,
      await openDatabase(t, folder),
      LIVE.filter((row) => row !== ROWS[slot]),
    );
  });

test('a sparse collection loses no row with its pages or its head', async (t) => {
  for (const kind of ['V', 'H']) {
    const folder = await unpacked(t);
    await withRecords(folder, (level, entries) => level.del(recordsOf(entries, kind)[0][0]));
    t.like(await verify(folder), { ok: false });
    t.deepEqual((await repair(folder)).collections[0].lostIds, []);
    await holds(t, await openDatabase(t, folder), LIVE);
  }
});
