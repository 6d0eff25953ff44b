// What disks and careless hands do to segment files. They are derived, so no answer may change.
import { cp, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import test from 'ava';
import { repair, verify } from 'nearlist';
import { openDatabase } from '../fixtures/database.js';
import { SEED } from '../fixtures/garble.js';
import { Random, times } from '../fixtures/random.js';
import {
  checkSegmented,
  checkTokens,
  Expected,
  pausedCollection,
  SEGMENTED_NAMES,
  segmentedCopies,
  segmentFiles,
  SMALL_BUDGET,
} from '../fixtures/segmented-database.js';
import { changeFile, copyOf, unpackArchive } from '../fixtures/stored-files.js';

const segmentedCopy = segmentedCopies(test);

/** How many collections have files of each kind, with the memory's. A sparse one has no lists. */
const HOLDERS = { rows: 6, dead: 6, lists: 5, field: 6 };
const KINDS = Object.keys(HOLDERS);

const warnings = [];
process.removeAllListeners('warning');
process.on('warning', ({ message }) => warnings.push(message));

async function filesByCollection(folder, kind) {
  const paths = await segmentFiles(folder, kind);
  const places = [...new Set(paths.map(dirname))];
  return places.map((place) => paths.filter((path) => dirname(path) === place));
}

/** One file of a kind from each collection. */
async function victims(t, random, folder, kind) {
  const groups = await filesByCollection(folder, kind);
  t.is(groups.length, HOLDERS[kind]);
  return groups.map((paths) => random.pick(paths));
}

/** Has a random call be the first on each collection, and then checks every answer. */
async function useAtRandom(t, random, folder, budgets = [undefined, SMALL_BUDGET]) {
  const db = await openDatabase(t, folder, { memoryBudget: random.pick(budgets) });
  for (const name of SEGMENTED_NAMES) {
    const expected = new Expected(name);
    const collection = await pausedCollection(db, name);
    await random.pick(Object.values({ ...expected.reads, ...expected.writes }))(collection);
    await expected.check(collection);
    t.is((await collection.stats()).upkeep.error, null);
  }
  await checkTokens(db);
  await db.close();
}

function flipBit(random, path) {
  return changeFile(path, (bytes) => {
    bytes[random.below(bytes.length)] ^= 1 << random.below(8);
  });
}

/** Spares the blocks that opening reads: the last of a file of lists, and the first of any other. */
function flipUnopenedBits(random, path) {
  return changeFile(path, (bytes) => {
    const [first, end] = path.endsWith('lists') ? [0, 4096] : [4096, bytes.length - 6000];
    for (let at = first; at < end; at += 4096) bytes[at + random.below(4096)] ^= 1;
  });
}

/** Each gets a file, and the bytes that the next collection's file of that kind had. */
const MISHAPS = {
  'is missing': (random, path) => rm(path),
  'is cut short': (random, path) =>
    changeFile(path, (bytes) =>
      bytes.subarray(0, random.pick([0, random.below(bytes.length), bytes.length - 1])),
    ),
  'has a flipped bit': flipBit,
  'is garbage': (random, path) =>
    changeFile(path, (bytes) => Buffer.from(random.vector(bytes.length >> 2).buffer)),
  'is a directory': (random, path) => rm(path).then(() => mkdir(path)),
  "is another collection's": (random, path, other) => writeFile(path, other),
};

Object.entries(MISHAPS).forEach(([mishap, befall], position) => {
  test.serial(`a segment file of any kind that ${mishap} changes no answer`, async (t) => {
    const random = new Random(100 * SEED + position);
    for (const kind of KINDS) {
      const folder = await segmentedCopy(t);
      const paths = await victims(t, random, folder, kind);
      const contents = await Promise.all(paths.map((path) => readFile(path)));
      for (const [at, path] of paths.entries()) await befall(random, path, contents.at(at - 1));
      await useAtRandom(t, random, folder);
    }
  });
});

test.serial('damage that calls meet in many files is mended, with a warning', async (t) => {
  const random = new Random(SEED);
  warnings.length = 0;
  // With no budget, opening reads the vectors of so small a collection, and mends without a word.
  for (const budget of [SMALL_BUDGET, 2 ** 26, 2 ** 26, undefined]) {
    const folder = await segmentedCopy(t);
    for (const path of await segmentFiles(folder)) await flipUnopenedBits(random, path);
    await useAtRandom(t, random, folder, [budget]);
    t.like(await verify(folder), { ok: true });
  }
  t.true(warnings.length >= SEGMENTED_NAMES.length);
  for (const warning of warnings) t.regex(warning, /segment file .* is being made again/);
});

test.serial('damage that sealing meets loses no row from the index or the window', async (t) => {
  const folder = await segmentedCopy(t);
  for (const path of await segmentFiles(folder, 'lists'))
    await flipUnopenedBits(new Random(SEED), path);
  const db = await openDatabase(t, folder, { memoryBudget: SMALL_BUDGET });
  const expected = new Expected('windowed');
  const collection = await pausedCollection(db, 'windowed');
  warnings.length = 0;
  // In time the lists are sealed straight after some rows, and before the head names those.
  for (let round = 0; round < 20 && warnings.length === 0; round++) {
    await collection.upsert(expected.rows.slice(-600));
  }
  t.regex(warnings[0], /\.lists" is damaged/);
  await collection.delete(['a write waits for the mending']);
  await expected.check(collection);
  await db.close();
  await expected.check(await pausedCollection(await openDatabase(t, folder), 'windowed'));
});

test.serial('files that have changed names with each other are not read', async (t) => {
  const folder = await segmentedCopy(t);
  for (const kind of ['field', 'rows']) {
    for (const paths of await filesByCollection(folder, kind)) {
      const contents = await Promise.all(paths.map((path) => readFile(path)));
      for (const [at, path] of paths.entries()) await writeFile(path, contents.at(at - 1));
    }
    await useAtRandom(t, new Random(SEED), await copyOf(t, folder));
  }
});

/** Puts the bytes of each file of a database under the name of its like in another. */
async function overwriteSegments(from, to) {
  for (const kind of KINDS) {
    const sources = await segmentFiles(from, kind);
    for (const [at, path] of (await segmentFiles(to, kind)).entries())
      await cp(sources[at % sources.length], path);
  }
}

async function replaceSegments(from, to) {
  await rm(join(to, 'segments'), { recursive: true });
  await cp(join(from, 'segments'), join(to, 'segments'), { recursive: true });
}

test.serial("another database's segment files are not read", async (t) => {
  const other = await unpackArchive(t, 'format-1-segments.tar.gz');
  for (const mix of [overwriteSegments, replaceSegments]) {
    const folder = await segmentedCopy(t);
    await mix(other, folder);
    await useAtRandom(t, new Random(SEED), folder);
  }
});

test.serial('segment files from an earlier or a later time change no answer', async (t) => {
  const earlier = await segmentedCopy(t);
  const later = await copyOf(t, earlier);
  const changed = SEGMENTED_NAMES.map((name) => new Expected(name));
  const db = await openDatabase(t, later, { memoryBudget: SMALL_BUDGET });
  for (const expected of changed) {
    const collection = await pausedCollection(db, expected.name);
    await expected.writes.delete(collection);
    for (const write of times(20, () => expected.writes.updateMetadata)) await write(collection);
  }
  await db.close();
  t.true((await segmentFiles(later, 'rows')).length > (await segmentFiles(earlier, 'rows')).length);

  for (const mix of [overwriteSegments, replaceSegments]) {
    const stale = await copyOf(t, later);
    await mix(earlier, stale);
    const opened = await openDatabase(t, stale);
    for (const expected of changed)
      await expected.check(await pausedCollection(opened, expected.name));
  }
  await replaceSegments(later, earlier);
  await checkSegmented(await openDatabase(t, earlier));
});

for (const [name, call, outcome] of [
  ['verify', verify, { ok: true }],
  ['repair', repair, { problems: [], damagedFiles: null }],
]) {
  test.serial(`${name} finds no loss in damaged segment files, and leaves none`, async (t) => {
    const random = new Random(SEED);
    const folder = await segmentedCopy(t);
    const damaged = (await segmentFiles(folder)).filter((path) => /(rows|lists)$/.test(path));
    for (const path of damaged) await flipBit(random, path);
    t.like(await call(folder, { memoryBudget: SMALL_BUDGET }), outcome);
    const left = await segmentFiles(folder);
    t.false(damaged.some((path) => left.includes(path)));
    await victims(t, random, folder, 'rows');
    await checkSegmented(await openDatabase(t, folder));
  });
}
