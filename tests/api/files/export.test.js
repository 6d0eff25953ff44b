import assert from 'node:assert/strict';
import { copyFile, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { parse } from 'csv-parse/sync';
import { exportFile, importFile } from 'nearlist/files';
import { placeWith, scanAll, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { PRODUCED, row, rowsIn } from '../../fixtures/files.js';
import { randomMetadata } from '../../fixtures/random-filter.js';
import { Random, times } from '../../fixtures/random.js';

const TEXTS = [
  '=1+1',
  '+x',
  '-x',
  '@x',
  '\t=x',
  ' =x',
  "'quoted",
  '',
  ' ',
  '007',
  '12',
  'true',
  'a,"b"\r\nc',
  '😀',
  'NaN',
  'sep=;',
];
const AWKWARD = [
  ...TEXTS.map((text, at) =>
    row(text, [at, 1e-42, -0], { text, '=key': at - 0.5, when: new Date(-at), flag: at > 3 }),
  ),
  row(12, [3.4e38, 0.1, 1 / 3], {
    id: 'inner',
    vector: [1],
    metadata: { a: null },
    '': 1,
    big: 2 ** 63,
  }),
  row(-5, [1, 2, 3], {}),
  row(2 ** 53 - 1, [1, 2, 3]),
  row('2637283987631399372', [1, 2, 3], { mixed: '1', nested: [new Date(5), { constructor: 1 }] }),
  row(0, [1, 2, 3], { mixed: 1 }),
];
const random = new Random(1);
const SETS = {
  'awkward rows': AWKWARD,
  'text ids': AWKWARD.slice(0, TEXTS.length),
  'many random rows': times(9000, (id) => row(id - 5, random.vector(3), randomMetadata(random))),
};

for (const extension of ['jsonl', 'parquet', 'npy', 'csv', 'csv.gz']) {
  for (const [name, rows] of Object.entries(SETS)) {
    test(`${name} come back the same from .${extension}`, async (t) => {
      const { db, docs } = await placeWith(t, rows, { metric: 'dot' });
      await docs.pauseUpkeep();
      const path = join(await temporaryFolder(t), `rows.${extension}`);
      t.like(await exportFile(docs, path), { count: rows.length });
      const { metric } = await importFile(
        db,
        'again',
        path,
        extension === 'jsonl' ? { metric: 'dot' } : {},
      );
      t.is(metric, 'dot');
      const again = await scanAll(await db.collection('again'));
      t.notThrows(() => assert.deepEqual(again, rows));
    });
  }
}

test('an export of no rows imports as an empty collection of the same shape', async (t) => {
  const [{ db, docs }, folder] = [await placeWith(t, AWKWARD), await temporaryFolder(t)];
  for (const name of ['a.parquet', 'a.npy', 'a.csv']) {
    await exportFile(docs, join(folder, name), { filter: { absent: 1 } });
    t.like(await importFile(db, name, join(folder, name)), {
      count: 0,
      dimension: 3,
      metric: 'l2',
    });
  }
});

test('no cell of an exported table starts a formula', async (t) => {
  for (const rows of [SETS['awkward rows'], SETS['text ids']]) {
    const [{ docs }, path] = [await placeWith(t, rows), join(await temporaryFolder(t), 'rows.csv')];
    await exportFile(docs, path);
    const cells = parse(await readFile(path)).flat();
    t.deepEqual(
      cells.filter((cell) => /^\s*[-=+@]/.test(cell) && Number.isNaN(Number(cell))),
      [],
    );
  }
});

test('a filter exports only its rows, and a sidecar is not used for other vectors', async (t) => {
  const [{ docs }, path] = [
    await placeWith(t, AWKWARD),
    join(await temporaryFolder(t), 'rows.npy'),
  ];
  t.deepEqual(await exportFile(docs, path, { filter: { flag: false } }), {
    count: 4,
    files: [path, `${path}.nearlist.jsonl`],
  });
  await copyFile(join(PRODUCED, 'plain-f32.npy'), path);
  await refuses(t, rowsIn(path), 'INVALID_FILE', /written for other vectors/);
});

test('an export that fails leaves the old file, and nothing else', async (t) => {
  const [{ docs }, folder] = [await placeWith(t, AWKWARD), await temporaryFolder(t)];
  const [path, controller] = [join(folder, 'rows.csv'), new AbortController()];
  await writeFile(path, 'old');
  await refuses(
    t,
    exportFile(docs, path, { signal: controller.signal, onProgress: () => controller.abort() }),
    'ABORTED',
  );
  await refuses(t, exportFile(docs, join(folder, 'rows.xls')), 'INVALID_ARGUMENT', /--format/);
  await refuses(t, exportFile(docs, join(folder, 'absent', 'rows.csv')), 'NOT_FOUND');
  t.deepEqual([await readdir(folder), await readFile(path, 'utf8')], [['rows.csv'], 'old']);
});
