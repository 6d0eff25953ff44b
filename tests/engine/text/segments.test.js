// The index of words as it lies beside the segments.
import { readFile, rm, stat, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { verify } from 'nearlist';
import { LANGUAGES } from '../../../dist/engine/input/text-settings.js';
import { checkScores, randomText, rankByBm25 } from '../../fixtures/bm25.js';
import {
  createPlace,
  openDatabase,
  placeWith,
  scanAll,
  settled,
  temporaryFolder,
} from '../../fixtures/database.js';
import { SEED } from '../../fixtures/garble.js';
import { idsOf } from '../../fixtures/neighbours.js';
import { Random, times } from '../../fixtures/random.js';
import { segmentFiles, SMALL_BUDGET } from '../../fixtures/segmented-database.js';
import { changeFile } from '../../fixtures/stored-files.js';

const text = { fields: ['body'] };

function randomRows(random, count, first = 0, vectorOf = () => random.vector(4)) {
  return times(count, (at) => ({
    id: first + at,
    vector: vectorOf(),
    metadata: { body: randomText(random, 5 + random.below(20)) },
  }));
}

async function check(docs, rows, random) {
  const query = randomText(random, 40);
  checkScores(
    await docs.search({ text: query }, { k: 20 }),
    rankByBm25(rows, text.fields, query),
    20,
  );
}

/** A closed database whose rows and words are in several files. */
async function filed(t, random) {
  const place = await createPlace(t, { dimension: 4, text, memoryBudget: SMALL_BUDGET });
  const rows = randomRows(random, 3000);
  await place.docs.pauseUpkeep();
  for (let first = 0; first < rows.length; first += 200)
    await place.docs.upsert(rows.slice(first, first + 200));
  await place.db.close();
  return { place, rows };
}

test('every file of rows gets its words as it is sealed or merged, and opening builds nothing', async (t) => {
  const random = new Random(1);
  const { place, rows } = await filed(t, random);
  const files = await segmentFiles(place.folder, '.text');
  t.true(files.length > 1);
  t.deepEqual(
    files,
    (await segmentFiles(place.folder, '.rows')).map((path) => `${path}.text`),
  );
  const inodes = () => Promise.all(files.map(async (path) => (await stat(path)).ino));
  const before = await inodes();
  const docs = await place.reopen({});
  await docs.pauseUpkeep();
  await check(docs, rows, random);
  t.deepEqual(await inodes(), before);
});

test('a file of words that is missing, cut, swapped or flipped never changes an answer', async (t) => {
  const random = new Random(SEED);
  const { place, rows } = await filed(t, random);
  const flipEveryBlock = (bytes) => bytes.map((byte, at) => (at % 4000 === 9 ? byte ^ 4 : byte));
  const harms = [
    (path) => rm(path),
    (path) => truncate(path, 100),
    async (path, other) =>
      changeFile(
        path,
        (
          (bytes) => () =>
            bytes
        )(await readFile(other)),
      ),
    (path) => changeFile(path, flipEveryBlock),
  ];
  for (const harm of harms) {
    await harm(...(await segmentFiles(place.folder, '.text')));
    const docs = await place.reopen({});
    await docs.pauseUpkeep();
    await check(docs, rows, random);
    await place.db.close();
  }
  t.like(await verify(place.folder), { ok: true });
});

test('text is indexed in a large file that had none, and is kept by compaction and a backup', async (t) => {
  const random = new Random(2);
  const rows = randomRows(random, 2400);
  for (const { metadata } of rows) metadata.padding = 'x'.repeat(4000);
  const { db, docs, folder } = await placeWith(t, rows);
  await docs.optimize();
  await docs.configure({ text, metadata: { model: 'a' } });
  t.is((await segmentFiles(folder, '.text')).length, 1);
  t.deepEqual(await segmentFiles(folder, '.part'), []);
  await check(docs, rows, random);

  await docs.delete(idsOf(rows.splice(0, 1500)));
  await docs.optimize();
  t.like(await docs.stats(), { deletedRows: 0, metadata: { model: 'a' } });
  await check(docs, rows, random);
  const backup = join(await temporaryFolder(t), 'backup');
  await db.backup(backup);
  await check(await (await openDatabase(t, backup)).collection('docs'), rows, random);
});

test('words follow a window, and serve sparse collections and those that keep only codes', async (t) => {
  const random = new Random(3);
  const sparse = () => ({ indices: [random.below(9)], values: [1 + random.below(5)] });
  const kinds = [
    [{ dimension: 4, window: { rows: 1200 } }],
    [{ dimension: 4, storeVectors: false }],
    [{ sparse: true, metric: 'dot' }, sparse],
  ];
  for (const [options, vectorOf] of kinds) {
    const { docs } = await createPlace(t, { ...options, text });
    await docs.upsert(randomRows(random, 1500, 0, vectorOf));
    await docs.optimize();
    await docs.upsert(randomRows(random, 100, 1500, vectorOf));
    await settled(docs, () => true);
    const rows = await scanAll(docs);
    await check(docs, rows, random);
    const query = { text: 'w1 w7', vector: rows[0].vector };
    const hits = await docs.search(query, { k: 3, diversity: 0.3, include: ['vector'] });
    t.deepEqual(
      hits.map(({ vector }) => vector),
      (await docs.get(idsOf(hits))).map(({ vector }) => vector),
    );
    t.is(hits.length, 3);
  }
});

test('a hybrid search never mixes the chunks from before a replace with those after', async (t) => {
  const random = new Random(4);
  const chunks = (edition) =>
    times(8, (at) => ({
      id: `${edition}-${at}`,
      vector: random.vector(4),
      metadata: { body: 'word', edition },
    }));
  const { docs } = await placeWith(t, chunks(0), { text });
  let isWriting = true;
  const write = async () => {
    for (let edition = 1; edition <= 150; edition++)
      await docs.replace({ filter: {} }, chunks(edition));
    isWriting = false;
  };
  const read = async () => {
    while (isWriting) {
      const query = { text: 'word', vector: random.vector(4) };
      // So many hits are found on another thread, which leaves time for a write between the steps.
      const hits = await docs.search(query, { k: 600, include: ['metadata'] });
      t.is(hits.length, 8);
      t.is(new Set(hits.map(({ metadata }) => metadata.edition)).size, 1);
    }
  };
  await Promise.all([write(), read(), read()]);
});

test('every language has its stemmer and its stop words', async (t) => {
  const stopWords =
    'في og het the että les und και hogy della ikke não pentru что pero och ஒரு için';
  const { docs } = await placeWith(t, [
    { id: 1, vector: [1], metadata: { body: `${stopWords} 77` } },
  ]);
  for (const [at, language] of LANGUAGES.entries()) {
    await docs.configure({ text: { ...text, language } });
    t.deepEqual(await docs.search({ text: stopWords.split(' ')[at] }), [], language);
    t.deepEqual(idsOf(await docs.search({ text: '77' })), [1]);
  }
});
