// Segment files as a part of a database's folder: where they come from, and where they go.
import { open as openFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import test from 'ava';
import { repair, verify } from 'nearlist';
import { Copy } from '../../dist/engine/replication.js';
import { Kind } from '../../dist/storage/keys.js';
import { driveClock } from '../fixtures/clock.js';
import { createPlace, openDatabase, scanAll, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { idsOf } from '../fixtures/neighbours.js';
import { clusters, drawRows } from '../fixtures/random.js';
import {
  checkSegmented,
  Expected,
  pausedCollection,
  SEGMENTED_NAMES,
  segmentedCopies,
  segmentFiles,
  SMALL_BUDGET,
} from '../fixtures/segmented-database.js';
import { changeFile, kindOf, levelFiles, withRecords } from '../fixtures/stored-files.js';

const segmentedCopy = segmentedCopies(test);
const BUDGETED = { memoryBudget: SMALL_BUDGET };

const warnings = [];
process.removeAllListeners('warning');
process.on('warning', ({ message }) => warnings.push(message));

const filesOf = async (collection) => (await collection.stats()).segments.files;

/** Skips the waits of background work until something holds. */
async function until(clock, holds) {
  for (; !(await holds()); await setTimeout(1)) clock.fireNext();
}

test.serial('opening and reading a sound database writes no segment file', async (t) => {
  const folder = await segmentedCopy(t);
  const before = await segmentFiles(folder);
  const db = await openDatabase(t, folder);
  await checkSegmented(db);
  await db.close();
  t.like(await verify(folder), { ok: true });
  t.deepEqual(await segmentFiles(folder), before);
});

test.serial('a backup holds no segment files, opens whole and gets its own', async (t) => {
  const backup = await temporaryFolder(t);
  await (await openDatabase(t, await segmentedCopy(t))).backup(backup);
  t.deepEqual(await segmentFiles(backup), []);
  const db = await openDatabase(t, backup, BUDGETED);
  await checkSegmented(db);
  await db.close();
  t.is((await segmentFiles(backup, 'dead')).length, 6);
  t.is((await segmentFiles(backup, 'lists')).length, 5);
  await checkSegmented(await openDatabase(t, backup));
});

test.serial(
  "a replica made of another's records has its rows, and gets its own files",
  async (t) => {
    const options = { dimension: 8, metric: 'l2' };
    const rows = drawRows(1500, clusters(1, 8)).map((row) => ({ ...row, metadata: { n: row.id } }));
    const source = await Copy.replace(await openDatabase(t, undefined, BUDGETED), 'docs', options);
    await source.writeAt({ applied: 1, settled: 1 }, () => source.collection.upsert(rows));
    await source.writeAt({ applied: 2, settled: 2 }, () => source.collection.delete([0]));
    await source.collection.optimize();
    t.is(await filesOf(source.collection), 2);

    const folder = await temporaryFolder(t);
    const first = await openDatabase(t, folder, BUDGETED);
    await Copy.replace(first, 'docs', options, source.records());
    await first.close();
    const { collection, position } = await Copy.open(await openDatabase(t, folder), 'docs');
    t.deepEqual(position, { applied: 2, settled: 2 });
    t.is(await filesOf(collection), 2);
    t.deepEqual(await scanAll(collection), rows.slice(1));
    t.is((await collection.search(rows[9].vector, { probes: 3 }))[0].id, 9);
  },
);

test.serial('with nowhere to write segment files, a collection warns and works on', async (t) => {
  const clock = driveClock(t);
  const folder = await segmentedCopy(t);
  await rm(join(folder, 'segments'), { recursive: true });
  await writeFile(join(folder, 'segments'), 'not a folder');
  const db = await openDatabase(t, folder, BUDGETED);
  warnings.length = 0;
  for (const name of SEGMENTED_NAMES) {
    const expected = new Expected(name);
    const collection = await pausedCollection(db, name);
    for (const write of Object.values(expected.writes)) await write(collection);
    await expected.check(collection);
    t.is(await filesOf(collection), 0);
  }
  t.true(warnings.some((warning) => /"dense" cannot keep its segment files up/.test(warning)));

  await rm(join(folder, 'segments'));
  const dense = await db.collection('dense');
  await until(clock, async () => (await filesOf(dense)) === 2);
});

test.serial('merging, compacting and dropping leave no file behind', async (t) => {
  const clock = driveClock(t);
  const { db, docs, folder } = await createPlace(t, { dimension: 32, ...BUDGETED });
  await docs.pauseUpkeep();
  const rows = drawRows(3600, clusters(1, 32)).map((row) => ({ ...row, metadata: { n: 1 } }));
  const written = new Set();
  for (let first = 0; first < rows.length; first += 300) {
    await docs.upsert(rows.slice(first, first + 300));
    t.is(await docs.count({ n: 1 }), first + 300);
    for (const path of await segmentFiles(folder, 'rows')) written.add(path);
  }
  const isMerged = async () => (await segmentFiles(folder, 'rows')).length <= 8;
  await until(clock, isMerged);
  t.true(written.size > 8);

  const holdsOnlyItsFiles = async () => {
    await docs.optimize();
    const paths = await segmentFiles(folder);
    const fields = await segmentFiles(folder, 'field');
    t.is(paths.length - fields.length, (await filesOf(docs)) + 1);
    t.true(fields.every((path) => paths.includes(path.replace(/\.\w+\.field$/, ''))));
    return dirname(paths[0]);
  };
  const before = await holdsOnlyItsFiles();
  await docs.delete(idsOf(rows.slice(1200)));
  t.not(await holdsOnlyItsFiles(), before);
  await db.dropCollection('docs');
  t.deepEqual(await segmentFiles(folder), []);
});

test.serial('opening deletes the files that a crash left unfinished or unnamed', async (t) => {
  const folder = await segmentedCopy(t);
  const before = await segmentFiles(folder);
  await writeFile(`${before[0]}.1f.new`, 'unfinished');
  await writeFile(join(dirname(before[0]), '0123-abcd.rows'), 'unnamed');
  await writeFile(join(folder, 'segments', '99.rows'), 'of no collection');
  await checkSegmented(await openDatabase(t, folder));
  t.deepEqual(await segmentFiles(folder), before);
});

const flip = (level, key, value) => level.put(key, value.with(0, ~value[0]));
const lose = (level, key) => level.del(key);

/** A copy in which `damage` has been done to the first record of a kind. Segment files cover it. */
async function damagedCopy(t, kind, damage) {
  const folder = await segmentedCopy(t);
  await withRecords(folder, (level, entries) =>
    damage(level, ...entries.find(([key]) => kindOf(key) === Kind[kind])),
  );
  return folder;
}

for (const kind of ['ids', 'removals', 'vectors', 'metadata', 'sparseVector', 'list']) {
  test.serial(`verify finds a lost ${kind} record behind sound segment files`, async (t) => {
    const folder = await damagedCopy(t, kind, lose);
    const name = kind === 'sparseVector' ? 'sparse' : 'dense';
    const db = await openDatabase(t, folder);
    await new Expected(name).check(await pausedCollection(db, name));
    await db.close();
    t.like(await verify(folder), { ok: false, problems: [{ collection: name }] });
  });
}

test.serial('after a repair, no segment file brings back a row that was lost', async (t) => {
  const folder = await damagedCopy(t, 'vectors', lose);
  const { lostIds } = (await repair(folder)).collections.find(({ name }) => name === 'dense');
  t.true(lostIds.length > 0);
  const db = await openDatabase(t, folder);
  for (const name of SEGMENTED_NAMES) {
    const expected = new Expected(name);
    if (name === 'dense') expected.delete(lostIds);
    await expected.check(await pausedCollection(db, name));
  }
});

test.serial('a segment file that cannot be made again gives CORRUPT', async (t) => {
  const folder = await damagedCopy(t, 'vectors', flip);
  for (const path of await segmentFiles(folder, 'rows'))
    await changeFile(path, (bytes) => bytes.fill(7, 12_000, 12_100));
  const dense = await pausedCollection(await openDatabase(t, folder, BUDGETED), 'dense');
  for (let attempt = 0; attempt < 2; attempt++)
    await refuses(t, scanAll(dense), 'CORRUPT', /vectors record/);
});

async function scrubFinds(t, clock, db, damage) {
  const dense = await pausedCollection(db, 'dense');
  const errorOf = async () => (await dense.stats()).upkeep.error;
  t.is(await errorOf(), null);
  warnings.length = 0;
  await until(clock, errorOf);
  t.regex(await errorOf(), damage);
  await new Expected('dense').check(dense);
  t.true(warnings.some((warning) => damage.test(warning)));
}

test.serial('the scrub finds a damaged record that no call reads', async (t) => {
  const clock = driveClock(t);
  const db = await openDatabase(t, await damagedCopy(t, 'metadata', flip));
  await scrubFinds(t, clock, db, /metadata record.*checksum/);
});

test.serial('the scrub finds a bit that flips in LevelDB while the database is open', async (t) => {
  const clock = driveClock(t);
  const folder = await segmentedCopy(t);
  const db = await openDatabase(t, folder);
  await db.collection('dense');
  const file = await openFile((await levelFiles(folder, /\.ldb$/))[0], 'r+');
  const { buffer } = await file.read(Buffer.alloc(1), 0, 1, 100);
  await file.write(Buffer.of(buffer[0] ^ 1), 0, 1, 100).finally(() => file.close());
  await scrubFinds(t, clock, db, /\d+\.ldb/);
});

test.serial('the scrub finds nothing in a sound database whose tables come and go', async (t) => {
  const clock = driveClock(t);
  const db = await openDatabase(t, await segmentedCopy(t));
  const dense = await pausedCollection(db, 'dense');
  const doomed = SEGMENTED_NAMES.slice(1);
  const secondDay = clock.methods.now() + 24 * 3600_000;
  let lastTime = clock.methods.now();
  await until(clock, async () => {
    const hasStepped = clock.methods.now() > lastTime;
    lastTime = clock.methods.now();
    if (hasStepped && doomed.length > 0) await db.dropCollection(doomed.pop());
    return lastTime > secondDay || (await dense.stats()).upkeep.error;
  });
  t.is((await dense.stats()).upkeep.error, null);
});
