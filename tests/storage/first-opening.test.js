// A large collection without segment files opens before its metadata has been read.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { open, verify } from 'nearlist';
import { Kind } from '../../dist/storage/keys.js';
import { openDatabase, scanAll } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { idsOf } from '../fixtures/neighbours.js';
import { clusters, drawRows } from '../fixtures/random.js';
import { folderCopies } from '../fixtures/rich-database.js';
import { pausedCollection, segmentFiles } from '../fixtures/segmented-database.js';
import { kindOf, withRecords } from '../fixtures/stored-files.js';

// They are too large to be read in one go.
const ROWS = drawRows(9000, clusters(1, 4)).map((row) => ({
  ...row,
  metadata: { n: row.id % 9, text: String(row.id).repeat(500) },
}));
const LAST = ROWS.at(-1);
const NEW_ROW = { id: 'new', vector: Float32Array.of(1, 2, 3, 4), metadata: { n: 1 } };

const copy = folderCopies(test, async (folder) => {
  const db = await open(folder, { durability: 'buffered' });
  const docs = await db.createCollection('docs', { dimension: 4, metric: 'l2' });
  await docs.upsert(ROWS);
  await docs.optimize();
  await db.close();
  await rm(join(folder, 'segments'), { recursive: true });
});

/** Each is the first call after opening, and gives the rows that there should then be. */
const FIRST_CALLS = {
  async get(t, docs) {
    t.deepEqual(await docs.get([LAST.id]), [LAST]);
    return ROWS;
  },
  async 'a filtered search'(t, docs) {
    const [hit] = await docs.search(LAST.vector, { filter: { n: 8 }, include: ['metadata'] });
    t.like(hit, { id: LAST.id, metadata: LAST.metadata });
    return ROWS;
  },
  async 'a write'(t, docs) {
    await Promise.all([docs.upsert([NEW_ROW]), docs.delete([0])]);
    return [...ROWS.slice(1), NEW_ROW];
  },
  async 'a compaction'(t, docs) {
    await docs.delete(idsOf(ROWS.slice(0, 7000)));
    await docs.optimize();
    t.like(await docs.stats(), { deletedRows: 0 });
    return ROWS.slice(7000);
  },
  async 'a delete by a filter'(t, docs) {
    t.is(await docs.delete({ filter: { n: { $ne: 3 } } }), 8000);
    return ROWS.filter(({ metadata }) => metadata.n === 3);
  },
  nothing: async () => ROWS,
};

for (const [name, call] of Object.entries(FIRST_CALLS)) {
  test.serial(`after ${name} on the first opening, the segment files hold every row`, async (t) => {
    const folder = await copy(t);
    const db = await openDatabase(t, folder);
    const due = await call(t, await db.collection('docs'));
    await db.close();
    t.true((await segmentFiles(folder, 'rows')).length > 0);
    const rows = await scanAll(await (await openDatabase(t, folder)).collection('docs'));
    const spell = ({ id, metadata }) => `${id} ${metadata?.n} ${metadata?.text}`;
    t.true(rows.map(spell).join() === due.map(spell).join());
  });
}

test.serial('a collection can be dropped while its metadata is being read', async (t) => {
  const folder = await copy(t);
  const db = await openDatabase(t, folder);
  await db.collection('docs');
  await db.dropCollection('docs');
  t.deepEqual(await segmentFiles(folder), []);
});

test.serial('lost metadata fails the calls that need it, and verify', async (t) => {
  const folder = await copy(t);
  await withRecords(folder, (level, entries) =>
    level.del(entries.findLast(([key]) => kindOf(key) === Kind.metadata)[0]),
  );
  const db = await openDatabase(t, folder);
  const docs = await pausedCollection(db, 'docs');
  t.is((await docs.search(LAST.vector))[0].id, LAST.id);
  await refuses(t, docs.get([LAST.id]), 'CORRUPT', /metadata of slot 8999/);
  await refuses(t, docs.count({ n: 1 }), 'CORRUPT', /metadata of slot 8999/);
  await db.close();
  t.like(await verify(folder), { ok: false, problems: [{ collection: 'docs' }] });
});
