// Records that are wrong or missing inside files that LevelDB finds sound.
import test from 'ava';
import { repair, verify } from 'nearlist';
import { Kind } from '../../dist/storage/keys.js';
import { openDatabase, scanAll } from '../fixtures/database.js';
import { refuses } from '../fixtures/expectations.js';
import { idsOf } from '../fixtures/neighbours.js';
import {
  COLLECTION_KINDS,
  RICH_ROWS,
  richCopies,
  spell,
  spellFolder,
  spellRich,
} from '../fixtures/rich-database.js';
import { kindOf, withRecords } from '../fixtures/stored-files.js';

const richCopy = richCopies(test);
const WHOLE = spellRich(RICH_ROWS);

const flip = (level, key, value) =>
  level.put(key, value.with(value.length >> 1, ~value[value.length >> 1]));
const lose = (level, key) => level.del(key);

/** A copy in which `damage` has been done to the first record of a kind. */
async function damagedCopy(t, kind, damage) {
  const folder = await richCopy(t);
  await withRecords(folder, (level, entries) =>
    damage(level, ...entries.find(([key]) => kindOf(key) === Kind[kind])),
  );
  return folder;
}

const ROW_KINDS = ['ids', 'removals', 'vectors', 'metadata'];
/** Only `verify`, upkeep and repair read these. */
const SPARE_KINDS = ['name', 'spareIndex', 'queries'];

for (const kind of COLLECTION_KINDS) {
  test(`a damaged ${kind} record is named, and never served`, async (t) => {
    const folder = await damagedCopy(t, kind, flip);
    const named = new RegExp(`${kind} record.*checksum`);
    if (SPARE_KINDS.includes(kind)) t.true((await spellFolder(folder)) === WHOLE);
    else await refuses(t, spellFolder(folder), 'CORRUPT', named);
    const { ok, problems } = await verify(folder);
    t.false(ok);
    t.regex(problems[0].message, named);
  });
}

for (const kind of COLLECTION_KINDS.filter((kind) => !ROW_KINDS.includes(kind))) {
  test(`repair makes good a damaged ${kind} record, and loses no row`, async (t) => {
    const folder = await damagedCopy(t, kind, flip);
    const { collections } = await repair(folder);
    t.deepEqual(
      collections.flatMap(({ lostIds }) => lostIds),
      [],
    );
    t.like(await verify(folder), { ok: true });
    t.true((await spellFolder(folder)) === WHOLE);
  });
}

const DERIVED = ['head', 'collection', 'model', 'calibration', 'learned', 'online', 'list'];
for (const kind of [...ROW_KINDS, ...DERIVED, 'appendedCodes']) {
  test(`a lost ${kind} record gives CORRUPT`, async (t) => {
    await refuses(t, spellFolder(await damagedCopy(t, kind, lose)), 'CORRUPT');
  });
}

for (const [kind, lost] of [
  ['vectors', 256],
  ['metadata', 1],
]) {
  test(`repair lists the rows that a lost ${kind} record took, and keeps the others`, async (t) => {
    const folder = await damagedCopy(t, kind, lose);
    const { lostIds } = (await repair(folder)).collections.find(({ name }) => name === 'docs');
    t.deepEqual(
      lostIds,
      idsOf(RICH_ROWS.docs).filter((id) => id < lost),
    );
    const docs = await (await openDatabase(t, folder)).collection('docs');
    const left = RICH_ROWS.docs.filter(({ id }) => !lostIds.includes(id));
    t.true(spell(await scanAll(docs)).join() === spell(left).join());
    t.is((await docs.search(left[0].vector))[0].id, left[0].id);
  });
}

test('repair counts the rows whose ids are lost, and warns of a lost delete', async (t) => {
  const { collections } = await repair(await damagedCopy(t, 'ids', lose));
  t.like(collections.at(-1), { name: 'docs', rows: 1, lostUnnamedRows: 4200 });
  const { problems } = await repair(await damagedCopy(t, 'removals', lose));
  t.regex(problems.at(-1).message, /1 deletes are lost/);
});

test('a damaged collection can be dropped, and harms no other', async (t) => {
  const db = await openDatabase(t, await damagedCopy(t, 'head', flip));
  await refuses(t, db.collection('docs'), 'CORRUPT');
  await db.dropCollection('docs');
  t.deepEqual(await db.listCollections(), ['codes']);
  t.is(await (await db.collection('codes')).count(), RICH_ROWS.codes.length);
});

test('repair leaves a sound database as it is', async (t) => {
  t.like(await repair(await richCopy(t)), { problems: [], damagedFiles: null });
});
