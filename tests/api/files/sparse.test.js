// Sparse collections in files and on the command line.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { exportFile, importFile } from 'nearlist/files';
import { commandIn } from '../../fixtures/command.js';
import { openDatabase, scanAll, temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { fileWith, rowsIn } from '../../fixtures/files.js';
import { archivedRows, storedRow } from '../../fixtures/sparse.js';

const jsonLines = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join('');
const VECTOR = { indices: [9, 2], values: [0.5, -1] };

test('a sparse collection is exported as JSON Lines, and imports as the same rows', async (t) => {
  const [db, folder, rows] = [await openDatabase(t), await temporaryFolder(t), archivedRows()];
  const terms = await db.createCollection('terms', { sparse: true });
  await terms.upsert(rows);
  await exportFile(terms, join(folder, 'rows.jsonl'));
  t.like(await importFile(db, 'copy', join(folder, 'rows.jsonl')), { count: 300, metric: 'dot' });
  t.deepEqual(await scanAll(await db.collection('copy')), rows.map(storedRow));
  for (const format of ['csv', 'npy', 'parquet']) {
    const path = join(folder, `rows.${format}`);
    await refuses(t, exportFile(terms, path), 'INVALID_ARGUMENT', /"terms" is sparse/);
    await t.throwsAsync(readFile(path), { code: 'ENOENT' });
  }
});

test('a sparse vector is found in a field of its own or among the other fields', async (t) => {
  const db = await openDatabase(t);
  for (const [name, row, metadata, options] of [
    ['nested.json', { vector: VECTOR }],
    ['flat.jsonl', { ...VECTOR, n: 1 }, { n: 1 }],
    ['beside.jsonl', { embedding: VECTOR, pages: [1, 2] }, { pages: [1, 2] }],
    ['named.jsonl', { values: [1], terms: VECTOR }, { values: [1] }, { vectorField: 'terms' }],
  ]) {
    const path = await fileWith(t, name, jsonLines([row]));
    // A file with no ids that is imported again adds nothing.
    for (let round = 0; round < 2; round++) await importFile(db, name, path, options);
    t.deepEqual(await scanAll(await db.collection(name)), [
      storedRow({ id: 0, vector: VECTOR, metadata }),
    ]);
  }
});

test('a bad sparse row is refused with its line, and so is one of the wrong kind', async (t) => {
  const db = await openDatabase(t);
  const file = (...vectors) =>
    fileWith(t, 'rows.jsonl', jsonLines(vectors.map((vector) => ({ vector }))));
  for (const [vectors, code, message, options] of [
    [[VECTOR, { indices: [1, 1], values: [1, 1] }], 'INVALID_VECTOR', /line 2.*twice/],
    [[VECTOR, [1, 2]], 'DIMENSION_MISMATCH', /line 2/],
    [[[1, 2], VECTOR], 'INVALID_VECTOR', /line 2.*sparse/],
    [[VECTOR], 'INVALID_ARGUMENT', /"dot"/, { metric: 'cosine' }],
  ])
    await refuses(t, importFile(db, 'terms', await file(...vectors), options), code, message);
  t.deepEqual(await db.listCollections(), []);
  await refuses(t, rowsIn(await file(VECTOR)), 'INVALID_VECTOR', /sparse/);
});

test('the command line imports, describes and searches a sparse collection', async (t) => {
  const run = commandIn(await temporaryFolder(t));
  const rows = [
    { id: 'a', vector: VECTOR },
    { id: 'b', vector: { indices: [2], values: [3] } },
  ];
  const json = async (...command) => JSON.parse((await run(...command)).stdout);
  t.regex((await run('import db terms -', jsonLines(rows))).stdout, /2 rows.*\(sparse, dot\)/);
  t.regex((await run('info db')).stdout, /sparse, 2 posting lists/);
  t.deepEqual(await json('search db terms --vector 2:-2,9:1 -k 1 --with-vectors --json'), [
    { id: 'a', distance: -2.5, vector: { indices: [2, 9], values: [-1, 0.5] } },
  ]);
  const nearB = [
    { id: 'b', distance: -9 },
    { id: 'a', distance: 3 },
  ];
  t.deepEqual(await json('search db terms --id b --json'), nearB);
  t.deepEqual(await json('search db terms --queries - --json', jsonLines([rows[1].vector])), nearB);
  t.regex((await run('bench db terms')).stderr, /"terms" is sparse/);
});
