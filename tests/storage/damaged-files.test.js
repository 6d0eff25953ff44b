// What disks and careless hands do to LevelDB's files.
import { readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { open, repair, verify } from 'nearlist';
import { openDatabase, scanAll, temporaryFolder } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { idsOf } from '../fixtures/neighbours.js';
import { Random, times } from '../fixtures/random.js';
import { RICH_ROWS, richCopies, spell, spellFolder, spellRich } from '../fixtures/rich-database.js';
import { changeFile, copyOf, fingerprint, levelFiles } from '../fixtures/stored-files.js';

const richCopy = richCopies(test);
const WHOLE = spellRich(RICH_ROWS);
const [TABLES, MANIFEST, CURRENT] = [/\.ldb$/, /^MANIFEST/, /^CURRENT$/];

async function refusesUntouched(t, folder, message) {
  const before = await fingerprint(folder);
  await refuses(t, open(folder), 'CORRUPT', message);
  t.like(await verify(folder), { ok: false });
  t.deepEqual(await fingerprint(folder), before);
}

async function isWholeAfterRepair(t, folder) {
  await repair(folder);
  t.true((await spellFolder(folder)) === WHOLE);
}

for (const [name, pattern, rounds] of [
  ['a table', TABLES, 8],
  ['the manifest', MANIFEST, 4],
  ['CURRENT', CURRENT, 1],
]) {
  test(`a flipped bit in ${name} is never served, and repair loses nothing`, async (t) => {
    const random = new Random(rounds);
    for (let round = 0; round < rounds; round++) {
      const folder = await richCopy(t);
      // The end of a table is padding, which nothing reads.
      const spared = pattern === TABLES ? 48 : 0;
      await changeFile(random.pick(await levelFiles(folder, pattern)), (bytes) => {
        bytes[random.below(bytes.length - spared)] ^= 1 << random.below(8);
      });
      await refusesUntouched(t, folder, /level/);
      await isWholeAfterRepair(t, folder);
    }
  });
}

const MISHAPS = {
  missing: (path) => rm(path),
  emptied: (path) => writeFile(path, ''),
  'cut in half': (path) => changeFile(path, (bytes) => bytes.subarray(0, bytes.length >> 1)),
};

for (const [mishap, befall] of Object.entries(MISHAPS)) {
  for (const [name, pattern] of [
    ['the manifest', MANIFEST],
    ['CURRENT', CURRENT],
  ]) {
    test(`with ${name} ${mishap}, opening keeps the tables, and repair loses nothing`, async (t) => {
      const folder = await richCopy(t);
      await befall((await levelFiles(folder, pattern))[0]);
      await refusesUntouched(t, folder, /level/);
      await isWholeAfterRepair(t, folder);
    });
  }

  test(`a table that is ${mishap} is named, and repair invents no row`, async (t) => {
    const folder = await richCopy(t);
    const path = (await levelFiles(folder, TABLES)).at(-1);
    await befall(path);
    await refusesUntouched(t, folder, /\d+\.ldb/);
    const { problems, collections } = await repair(folder);
    t.regex(problems[0].message, /\d+\.ldb/);
    t.like(await verify(folder), { ok: true });
    if (!collections.some(({ name }) => name === 'docs')) return;
    const docs = await (await openDatabase(t, folder)).collection('docs');
    const known = new Set(spell(RICH_ROWS.docs));
    const left = (await scanAll(docs)).filter(({ id }) => id !== 7);
    t.deepEqual(
      spell(left).filter((row) => !known.has(row)),
      [],
    );
  });
}

test('repair keeps the damaged files, with its report', async (t) => {
  const folder = await richCopy(t);
  await rm(join(folder, 'level', 'CURRENT'));
  const { damagedFiles } = await repair(folder);
  t.deepEqual((await readdir(damagedFiles)).sort(), ['level', 'report.json']);
  t.true((await levelFiles(damagedFiles, TABLES)).length > 0);
});

/** The files as a crash leaves them: 30 writes of 4 KB each, all still in the log. */
async function crashedFolder(t) {
  const original = await temporaryFolder(t);
  const db = await open(original);
  t.teardown(() => db.close());
  const docs = await db.createCollection('docs', { dimension: 2048, metric: 'l2' });
  for (let id = 0; id < 30; id++)
    await docs.upsert([{ id, vector: new Float32Array(2048).fill(id + 0.5) }]);
  const folder = await copyOf(t, original);
  return [folder, (await levelFiles(folder, /\.log$/))[0]];
}

async function idsIn(t, folder) {
  return idsOf(await scanAll(await (await openDatabase(t, folder)).collection('docs')));
}

test('a flipped bit in the log gives CORRUPT, not a gap, and repair loses nothing', async (t) => {
  const [folder, log] = await crashedFolder(t);
  await changeFile(log, (bytes) => void (bytes[40_000] ^= 16));
  await refusesUntouched(t, folder, /\.log is damaged at byte/);
  await repair(folder);
  t.deepEqual(await idsIn(t, folder), times(30, Number));
});

test('a hole in the log costs only the writes in it, and repair counts them', async (t) => {
  const [folder, log] = await crashedFolder(t);
  await changeFile(log, (bytes) => bytes.fill(0, 40_000, 40_100));
  await refusesUntouched(t, folder, /\.log is damaged at byte/);
  t.like((await repair(folder)).collections[0], { rows: 29, lostUnnamedRows: 1 });
  t.is((await idsIn(t, folder)).length, 29);
});

test('a log that has lost acknowledged writes from its end gives CORRUPT', async (t) => {
  const [folder, log] = await crashedFolder(t);
  await changeFile(log, (bytes) => bytes.subarray(0, bytes.length - 6000));
  for (let attempt = 0; attempt < 2; attempt++)
    await refuses(t, open(folder), 'CORRUPT', /lost its last 2 acknowledged writes/);
  t.regex((await repair(folder)).problems.at(-1).message, /last 2 writes/);
  t.deepEqual(await idsIn(t, folder), times(28, Number));
});

test('a flipped bit in the last write of the log can still be repaired after a refused opening', async (t) => {
  const [folder, log] = await crashedFolder(t);
  await changeFile(log, (bytes) => void (bytes[bytes.length - 1000] ^= 1));
  await refuses(t, open(folder), 'CORRUPT', /lost its last 1/);
  await repair(folder);
  t.deepEqual(await idsIn(t, folder), times(30, Number));
});

test('a write that a crash cut short is dropped without complaint', async (t) => {
  const [folder, log] = await crashedFolder(t);
  await changeFile(log, (bytes) => Buffer.concat([bytes, bytes.subarray(0, 20)]));
  t.deepEqual(await idsIn(t, folder), times(30, Number));
});

test('a missing log gives CORRUPT', async (t) => {
  const [folder, log] = await crashedFolder(t);
  await rm(log);
  await refusesUntouched(t, folder, /\.log is missing/);
});
