import { join } from 'node:path';
import test from 'ava';
import { importFile } from 'nearlist/files';
import { openDatabase, scanAll } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { fileWith, PRODUCED, PRODUCED_ROWS } from '../../fixtures/files.js';
import { idsOf } from '../../fixtures/neighbours.js';
import { times } from '../../fixtures/random.js';

const rowsOf = async (db) => scanAll(await db.collection('docs'));
const lines = (count, first = 0) => times(count, (at) => `[${first + at + 1},1]\n`).join('');

test('importing creates the collection, and importing again changes nothing', async (t) => {
  const [db, path] = [await openDatabase(t), join(PRODUCED, 'full-pandas.parquet')];
  const result = {
    count: 30,
    skipped: 0,
    created: true,
    dimension: 4,
    metric: 'cosine',
    firstId: null,
  };
  t.deepEqual(await importFile(db, 'docs', path), result);
  t.deepEqual(await importFile(db, 'docs', path), { ...result, created: false });
  t.deepEqual(await rowsOf(db), PRODUCED_ROWS.full);
  await refuses(t, importFile(db, 'docs', path, { metric: 'l2' }), 'ALREADY_EXISTS', /"cosine"/);
  await refuses(
    t,
    importFile(db, 'docs', await fileWith(t, 'a.jsonl', '[1]')),
    'DIMENSION_MISMATCH',
    /line 1.*holds 4/,
  );
});

test('a second file without ids is numbered after the first, and neither is ever stored twice', async (t) => {
  const db = await openDatabase(t);
  const files = [lines(3), '[1,1]\n[9,9]\n'];
  const firstIds = [];
  for (const contents of [...files, ...files])
    firstIds.push((await importFile(db, 'docs', await fileWith(t, 'a.jsonl', contents))).firstId);
  t.deepEqual(firstIds, [0, 3, 0, 3]);
  t.deepEqual(idsOf(await rowsOf(db)), [0, 1, 2, 3, 4]);
  await importFile(db, 'docs', await fileWith(t, 'a.jsonl', '[7,7]'), { firstId: 1 });
  t.deepEqual((await rowsOf(db)).at(-1), {
    id: 1,
    vector: Float32Array.of(7, 7),
    metadata: undefined,
  });
});

test('a bad row in a small file stores nothing, unless bad rows are to be skipped', async (t) => {
  const [db, path] = [
    await openDatabase(t),
    await fileWith(t, 'a.jsonl', '[1,2]\n[0,0]\n[3\n[4,5]'),
  ];
  await refuses(
    t,
    importFile(db, 'docs', path),
    'INVALID_VECTOR',
    /a\.jsonl, line 2: .*zeros.*Nothing was stored.*--skip-bad-rows/,
  );
  t.deepEqual(await db.listCollections(), []);
  const notices = [];
  t.like(
    await importFile(db, 'docs', path, {
      skipBadRows: true,
      onNotice: (text) => notices.push(text),
    }),
    { count: 2, skipped: 2 },
  );
  t.regex(notices.join(), /line 2.*line 3/);
  t.deepEqual(idsOf(await rowsOf(db)), [0, 3]);
});

test('a fault late in a large file says what was stored, and the mended file completes it', async (t) => {
  const [db, good] = [await openDatabase(t), lines(130_000)];
  const broken = importFile(db, 'docs', await fileWith(t, 'a.jsonl', `${good}[oops]\n`));
  await refuses(
    t,
    broken,
    'INVALID_FILE',
    /line 130001: .* 100000 rows were stored, up to line 100000/,
  );
  const docs = await db.collection('docs');
  await docs.pauseUpkeep();
  t.is(await docs.count(), 100_000);
  await importFile(db, 'docs', await fileWith(t, 'a.jsonl', `${good}[1,7]\n`));
  t.is(await docs.count(), 130_001);
});

test('an aborted import stops, even while its stream is silent', async (t) => {
  const [db, controller] = [await openDatabase(t), new AbortController()];
  async function* silent() {
    yield Buffer.from(lines(5));
    controller.abort();
    await new Promise(() => {});
  }
  await refuses(
    t,
    importFile(db, 'docs', silent(), { signal: controller.signal }),
    'ABORTED',
    /Nothing was stored/,
  );
});

test('a missing file, a folder, an empty file and a wrong option are each named', async (t) => {
  const db = await openDatabase(t);
  await refuses(t, importFile(db, 'docs', 'absent.npy'), 'NOT_FOUND', /absent\.npy/);
  await refuses(t, importFile(db, 'docs', PRODUCED), 'INVALID_ARGUMENT', /folder/);
  await refuses(
    t,
    importFile(db, 'docs', await fileWith(t, 'a.csv', '')),
    'INVALID_FILE',
    /no rows/,
  );
  await refuses(t, importFile(db, 'docs', 'a.csv', { skip: true }), 'INVALID_ARGUMENT', /"skip"/);
  await refuses(t, importFile(db, 'docs', 5), 'INVALID_ARGUMENT', /path/);
  t.deepEqual(await db.listCollections(), []);
});
