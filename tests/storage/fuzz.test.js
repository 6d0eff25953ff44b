// Gives every decoder of stored bytes garbled input. NEARLIST_FUZZ_ROUNDS multiplies the rounds, and
// NEARLIST_TEST_SEED changes them.
import { AssertionError } from 'node:assert';
import { readFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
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
import {
  Expected,
  pausedCollection,
  SEGMENTED_NAMES,
  segmentedCopies,
  segmentFiles,
  SMALL_BUDGET,
} from '../fixtures/segmented-database.js';
import {
  changeFile,
  kindOf,
  levelFiles,
  withChecksum,
  withRecords,
} from '../fixtures/stored-files.js';

const richCopy = richCopies(test);
const segmentedCopy = segmentedCopies(test);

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

/** Garbles one section of a segment file, or its directory, and puts the checksums right. */
function garbleSegment(random, bytes) {
  const trailerAt = bytes.length - 32;
  const numberAt = (at) => Number(bytes.readBigUInt64LE(at));
  const bodyBytes = numberAt(trailerAt);
  const labelAt = trailerAt - numberAt(trailerAt + 16);
  const directoryAt = labelAt - numberAt(trailerAt + 8);
  const parts = [bytes.subarray(directoryAt, labelAt)];
  for (let at = directoryAt; at < labelAt; at += 16)
    parts.push(bytes.subarray(numberAt(at), numberAt(at + 8)));
  const part = random.pick(parts.filter(({ length }) => length > 0));
  garble(random, part).copy(part);

  const seed = crc32(bytes.subarray(labelAt, trailerAt));
  for (let block = 0; 4096 * block < bodyBytes; block++) {
    const body = bytes.subarray(4096 * block, Math.min(bodyBytes, 4096 * (block + 1)));
    bytes.writeUInt32LE(crc32(body, seed), bodyBytes + 4 * block);
  }
  bytes.writeUInt32LE(crc32(bytes.subarray(directoryAt, -8)), bytes.length - 8);
}

/** Makes calls of every kind, and gives the errors. The answers may be those of other sound data. */
async function errorsOfCalls(folder, memoryBudget) {
  const errors = [];
  const note = (error) => void (error instanceof AssertionError || errors.push(error));
  const db = await open(folder, { threads: 1, durability: 'buffered', memoryBudget });
  for (const name of SEGMENTED_NAMES) {
    const { reads, writes } = new Expected(name);
    const collection = await pausedCollection(db, name).catch(note);
    for (const call of collection ? [...Object.values(reads), writes.upsert, writes.delete] : [])
      await call(collection).catch(note);
  }
  await db.close();
  return errors;
}

['rows', 'dead', 'lists', 'field'].forEach((kind, position) => {
  test.serial(`a garbled .${kind} file with right checksums is read or refused`, async (t) => {
    process.removeAllListeners('warning');
    const random = new Random(100 * SEED + position);
    for (let round = 0; round < (kind === 'dead' ? 1 : 3) * FUZZ_ROUNDS; round++) {
      const folder = await segmentedCopy(t);
      const paths = await segmentFiles(folder, kind);
      t.true(paths.length >= 5);
      for (const path of paths) await changeFile(path, (bytes) => garbleSegment(random, bytes));
      const errors = await errorsOfCalls(folder, random.pick([undefined, SMALL_BUDGET]));
      for (const { code, stack } of errors)
        t.true(['CORRUPT', 'LIMIT_EXCEEDED'].includes(code), `round ${round}: ${stack}`);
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
