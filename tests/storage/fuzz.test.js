// Gives every decoder of stored bytes garbled input. NEARLIST_FUZZ_ROUNDS multiplies the rounds, and
// NEARLIST_TEST_SEED changes them.
import { readFile } from 'node:fs/promises';
import test from 'ava';
import { open } from 'nearlist';
import { Kind } from '../../dist/storage/keys.js';
import { unlessMalformed } from '../../dist/storage/level-files/bytes.js';
import { readBatch, readLog } from '../../dist/storage/level-files/log.js';
import { Manifest } from '../../dist/storage/level-files/manifest.js';
import { checkBlocks, salvageTable } from '../../dist/storage/level-files/table.js';
import { placeWith } from '../fixtures/database.js';
import { FUZZ_ROUNDS, garble, SEED } from '../fixtures/garble.js';
import { clusters, drawRows, Random } from '../fixtures/random.js';
import { COLLECTION_KINDS, readRichDatabase, richCopies } from '../fixtures/rich-database.js';
import { kindOf, levelFiles, withChecksum, withRecords } from '../fixtures/stored-files.js';

const richCopy = richCopies(test);

/** Reads and writes, and gives the code of the error if there is one. */
async function outcomeOf(folder, memoryBudget) {
  let db;
  try {
    db = await open(folder, { threads: 1, durability: 'buffered', memoryBudget });
    for (const name of await db.listCollections()) await (await db.collection(name)).pauseUpkeep();
    await readRichDatabase(db);
    for (const name of await db.listCollections()) {
      const collection = await db.collection(name);
      await collection.searchBatch(new Float32Array(40).fill(1), { k: 3 });
      await collection.upsert([{ id: 'new', vector: [1, 2, 3, 4] }]);
    }
    return { code: 'OPENED' };
  } catch (error) {
    return error;
  } finally {
    await db?.close();
  }
}

/** The checksum is right, so the bytes may well be other sound data: another name or dimension, say. */
const OUTCOMES = ['OPENED', 'CORRUPT', 'UNSUPPORTED_FORMAT', 'NOT_FOUND', 'DIMENSION_MISMATCH'];

COLLECTION_KINDS.forEach((kind, position) => {
  test.serial(`a garbled ${kind} record with a right checksum is read or refused`, async (t) => {
    const random = new Random(100 * SEED + position);
    for (let round = 0; round < 4 * FUZZ_ROUNDS; round++) {
      const folder = await richCopy(t);
      await withRecords(folder, (level, entries) => {
        const [key, value] = random.pick(entries.filter(([key]) => kindOf(key) === Kind[kind]));
        return level.put(key, withChecksum(key, garble(random, value.subarray(0, -4))));
      });
      const { code, stack } = await outcomeOf(folder, random.pick([undefined, undefined, 2 ** 26]));
      t.true(OUTCOMES.includes(code), `round ${round}: ${stack}`);
    }
  });
});

test("garbled copies of LevelDB's files are read to their ends, and the damage is noticed", async (t) => {
  const { db, folder } = await placeWith(t, drawRows(300, clusters(1, 8)));
  const read = async (pattern) => readFile((await levelFiles(folder, pattern))[0]);
  const log = await read(/\.log$/);
  await db.close();
  const [table, manifest] = [await read(/\.ldb$/), await read(/^MANIFEST/)];
  const recordsOf = (bytes, salvages) =>
    [...readLog(bytes, salvages)].flatMap(({ record }) => record ?? []);
  const [batches, edits] = [recordsOf(log), recordsOf(manifest)];
  const random = new Random(SEED);
  let noticed = 0;
  for (let round = 0; round < 300 * FUZZ_ROUNDS; round++) {
    for (const record of recordsOf(garble(random, log), round % 2 === 0))
      t.true(batches.some((batch) => batch.equals(record)));
    unlessMalformed(() => readBatch(garble(random, random.pick(batches))));
    unlessMalformed(() => new Manifest().apply(garble(random, random.pick(edits))));
    const garbled = garble(random, table);
    noticed += [...checkBlocks(garbled)].some((offset) => offset !== undefined);
    Array.from(salvageTable(garbled));
  }
  // The rest changed nothing, or only padding.
  t.true(noticed > 0.9 * 300 * FUZZ_ROUNDS, `${noticed} were noticed`);
});
