// Writes that wait together go to LevelDB as one batch, with one sync.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { key, Kind } from '../../dist/storage/keys.js';
import { Records } from '../../dist/storage/records.js';
import { openDatabase, scanAll, temporaryFolder } from '../fixtures/database.js';
import { times } from '../fixtures/random.js';

/** How many batches have been synced, as the folder records it. */
async function syncsIn(folder) {
  return (await readFile(join(folder, 'nearlist.mark'))).readUIntLE(0, 6);
}

async function openRecords(t) {
  const records = await Records.open({ path: await temporaryFolder(t), isNew: true }, true);
  t.teardown(() => records.close());
  return records;
}

const keyOf = (number) => key(1, Kind.metadata, number);
const change = (number, text) => [keyOf(number), Buffer.from(text)];
const textsIn = async (records, numbers) =>
  (await records.getMany(numbers.map(keyOf))).map((value) => value?.toString());

test('concurrent writes to 200 collections share their syncs, and are all kept', async (t) => {
  const folder = await temporaryFolder(t);
  const db = await openDatabase(t, folder, { durability: 'sync' });
  const all = await Promise.all(
    times(200, (at) => db.createCollection(`t${at}`, { dimension: 1, metric: 'l2' })),
  );
  const before = await syncsIn(folder);
  await Promise.all(all.map((collection, at) => collection.upsert([{ id: at, vector: [at] }])));
  const syncs = (await syncsIn(folder)) - before;
  t.true(syncs >= 1 && syncs <= 100, `${syncs} syncs`);
  await db.close();
  const reopened = await openDatabase(t, folder);
  for (let at = 0; at < 200; at++) {
    const rows = await scanAll(await reopened.collection(`t${at}`));
    t.like(rows, [{ id: at, vector: Float32Array.of(at) }]);
  }
});

test('writes that are called together take one sync', async (t) => {
  const records = await openRecords(t);
  await Promise.all(times(100, (at) => records.write([change(at, 'a')])));
  t.is(await syncsIn(records.path), 1);
});

test('small and large writes are stored in the order of their calls', async (t) => {
  const records = await openRecords(t);
  await Promise.all([
    records.write([change(0, 'first'), change(1, 'first'), change(2, 'first')]),
    records.write(times(5000, (at) => change(1 + at, 'large'))),
    records.write([change(2, 'last'), [keyOf(3)]]),
  ]);
  t.deepEqual(await textsIn(records, [0, 1, 2, 3]), ['first', 'large', 'last', undefined]);
});

for (const count of [1, 5000]) {
  test(`a write that fails after ${count} changes leaves none, and fails no other`, async (t) => {
    const records = await openRecords(t);
    function* failing() {
      for (let at = 0; at < count; at++) yield change(10 + at, 'bad');
      throw new Error('cannot be made');
    }
    await Promise.all([
      records.write([change(0, 'before')]),
      t.throwsAsync(records.write(failing()), { message: 'cannot be made' }),
      records.write([change(1, 'after')]),
    ]);
    await records.write([change(2, 'later')]);
    t.deepEqual(await textsIn(records, [0, 1, 2, 10]), ['before', 'after', 'later', undefined]);
  });
}
