// What holds for every class of memory.
import { join } from 'node:path';
import test from 'ava';
import { open, repair, verify } from 'nearlist';
import { BiasingCatalogue, TokenMemory } from 'nearlist/memory';
import { near } from '../../fixtures/algebra.js';
import { openDatabase, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { FUZZ_ROUNDS, garble, SEED } from '../../fixtures/garble.js';
import { Random } from '../../fixtures/random.js';
import { richCopies } from '../../fixtures/rich-database.js';
import { fillRichMemories, readRichMemory, RICH_MEMORIES } from '../../fixtures/rich-memories.js';
import { throughServer } from '../../fixtures/server.js';
import { kindOf, withChecksum, withRecords } from '../../fixtures/stored-files.js';

const richCopy = richCopies(test, fillRichMemories);
const NAMES = Object.keys(RICH_MEMORIES).sort();

async function readFolder(folder, name) {
  const db = await open(folder, { threads: 1, durability: 'buffered' });
  return readRichMemory(db, name).finally(() => db.close());
}

/** The head and the contents of a memory. */
function ownRecords(entries, name) {
  const [space] = entries.find(
    ([key, value]) => kindOf(key) === 'N' && value.includes('memory') && value.includes(name),
  );
  return entries.filter(
    ([key]) => key.readUInt32BE() === space.readUInt32BE() && kindOf(key) !== 'N',
  );
}

for (const [name, { Class, options, fill, read, rows }] of Object.entries(RICH_MEMORIES)) {
  test(`${name}: it answers the same after closing, after reopening and from a backup`, async (t) => {
    const [folder, copy] = [await temporaryFolder(t), join(await temporaryFolder(t), 'copy')];
    const db = await openDatabase(t, folder);
    const memory = await Class.create(db, name, options);
    await fill(memory);
    const due = await read(memory);
    t.true(memory instanceof Class && memory === (await Class.open(db, name)));
    const [, again] = await Promise.all([memory.close(), Class.open(db, name)]);
    await refuses(t, read(memory), 'CLOSED');
    t.deepEqual(await read(again), due);
    await db.backup(copy);
    await db.close();
    await refuses(t, read(again), 'CLOSED');
    await refuses(t, Class.open(db, name), 'CLOSED');
    for (const path of [folder, copy]) t.deepEqual(await readFolder(path, name), due);
    t.like(await verify(copy), { ok: true, collections: [], memories: [{ name, rows }] });
  });

  test(`${name}: it is created once, apart from collections, and dropped with all its records`, async (t) => {
    const folder = await temporaryFolder(t);
    const db = await openDatabase(t, folder);
    await refuses(t, Class.open(db, name), 'NOT_FOUND');
    await refuses(
      t,
      Class.create(db, name, { ...options, colour: 1 }),
      'INVALID_ARGUMENT',
      /colour/,
    );
    await refuses(t, Class.create(db, name), 'INVALID_ARGUMENT');
    await refuses(t, Class.create(db, '', options), 'INVALID_ARGUMENT');
    const memory = await Class.create(db, name, options);
    await fill(memory);
    await refuses(t, Class.create(db, name, options), 'ALREADY_EXISTS');
    t.true(memory === (await Class.create(db, name, { ...options, ifNotExists: true })));
    t.deepEqual([await Class.list(db), await db.listCollections()], [[name], []]);
    await db.createCollection(name, { dimension: 1, metric: 'l2' });
    await db.dropCollection(name);
    await Class.drop(db, name);
    await refuses(t, read(memory), 'CLOSED', /dropped/);
    await refuses(t, Class.drop(db, name), 'NOT_FOUND');
    await db.close();
    t.deepEqual(await withRecords(folder, (_, entries) => entries.map(([key]) => kindOf(key))), [
      'W',
    ]);
  });

  test(`${name}: the loss of any kind of its records is found, and repair leaves a sound database`, async (t) => {
    const sections = await withRecords(
      await richCopy(t),
      (_, entries) =>
        new Set(ownRecords(entries, name).map(([key]) => key.toString('latin1', 4, 6))),
    );
    t.true(sections.size > 1);
    for (const section of sections) {
      const folder = await richCopy(t);
      await withRecords(folder, (level, entries) =>
        level.del(
          ownRecords(entries, name).find(([key]) => key.toString('latin1', 4, 6) === section)[0],
        ),
      );
      const { problems } = await verify(folder);
      t.regex(problems[0]?.message ?? 'nothing', new RegExp(`^memory "${name}": `), section);
      const { memories } = await repair(folder);
      t.true(
        memories.every((memory) => memory.name === name || memory.isWhole),
        section,
      );
      t.like(await verify(folder), { ok: true }, section);
    }
  });

  test.serial(`${name}: a garbled record with a right checksum is read or refused`, async (t) => {
    const random = new Random(SEED + name.length);
    for (let round = 0; round < 8 * FUZZ_ROUNDS; round++) {
      const folder = await richCopy(t);
      await withRecords(folder, (level, entries) => {
        const own = ownRecords(entries, name);
        const section = random.pick([...new Set(own.map(([key]) => key[5]))]);
        const [key, value] = random.pick(own.filter(([key]) => key[5] === section));
        return level.put(key, withChecksum(key, garble(random, value.subarray(0, -4))));
      });
      const { code = 'OPENED', stack } = await readFolder(folder, name).catch((error) => error);
      t.true(['OPENED', 'CORRUPT', 'INVALID_ARGUMENT'].includes(code), `round ${round}: ${stack}`);
    }
  });
}

for (const kind of ['D', 'E']) {
  test(`repair makes good the loss of every ${kind} record`, async (t) => {
    const [folder, sound] = [await richCopy(t), await richCopy(t)];
    await withRecords(folder, (level, entries) =>
      Promise.all(entries.filter(([key]) => kindOf(key) === kind).map(([key]) => level.del(key))),
    );
    await refuses(t, open(folder), 'CORRUPT');
    t.deepEqual(
      (await repair(folder)).memories.map(({ name, isWhole }) => isWhole && name),
      NAMES,
    );
    for (const name of NAMES)
      near(t, await readFolder(folder, name), await readFolder(sound, name));
  });
}

test('repair makes the pages of a catalogue again from its embeddings', async (t) => {
  const [folder, sound] = [await richCopy(t), await richCopy(t)];
  await withRecords(folder, (level, entries) =>
    level.del(ownRecords(entries, 'phrases').find(([key]) => key[5] === 'p'.charCodeAt(0))[0]),
  );
  await refuses(t, readFolder(folder, 'phrases'), 'CORRUPT');
  t.true((await repair(folder)).memories.every(({ isWhole }) => isWhole));
  t.deepEqual(await readFolder(folder, 'phrases'), await readFolder(sound, 'phrases'));
});

test('a name belongs to one class, and a memory to an embedded database', async (t) => {
  const db = await openDatabase(t);
  await TokenMemory.create(db, 'm', { dimension: 2 });
  await refuses(
    t,
    TokenMemory.create(db, 'm', { dimension: 3, ifNotExists: true }),
    'ALREADY_EXISTS',
    /dimension 2/,
  );
  await refuses(
    t,
    BiasingCatalogue.create(db, 'm', { dimension: 2, ifNotExists: true }),
    'ALREADY_EXISTS',
    /TokenMemory/,
  );
  await refuses(t, BiasingCatalogue.open(db, 'm'), 'NOT_FOUND', /TokenMemory/);
  await refuses(t, BiasingCatalogue.drop(db, 'm'), 'NOT_FOUND');
  t.is(await (await TokenMemory.open(db, 'm')).count(), 0);
  const client = await throughServer(db);
  t.teardown(() => client.close());
  for (const other of [client, undefined, './data'])
    await refuses(t, TokenMemory.open(other, 'm'), 'INVALID_ARGUMENT', /gRPC/);
});

test('a drop that waits for a load holds up no other name, and a signal ends that load', async (t) => {
  const [db, controller] = [await openDatabase(t), new AbortController()];
  const [memory, docs] = [
    await TokenMemory.create(db, 'slow', { dimension: 1 }),
    await db.createCollection('slow', { dimension: 1, metric: 'l2' }),
  ];
  const idle = () => ({ [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) });
  const loads = [memory, docs].map((own) =>
    refuses(t, own.load(idle(), { signal: controller.signal }), 'ABORTED'),
  );
  const drops = [TokenMemory.drop(db, 'slow'), db.dropCollection('slow')];
  await TokenMemory.create(db, 'other', { dimension: 1 });
  await db.createCollection('other', { dimension: 1, metric: 'l2' });
  controller.abort();
  await Promise.all([...loads, ...drops]);
  t.deepEqual([await TokenMemory.list(db), await db.listCollections()], [['other'], ['other']]);
});
