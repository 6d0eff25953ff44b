// Files that NumPy, pandas, pyarrow, Polars, Hugging Face datasets, h5py and safetensors wrote.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { importFile } from 'nearlist/files';
import { openDatabase } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { fileWith, PRODUCED, PRODUCED_ROWS, row, rowsIn, trickle } from '../../fixtures/files.js';

for (const name of readdirSync(PRODUCED)) {
  const expected = PRODUCED_ROWS[/^\w+/.exec(name)[0]];
  if (!expected) continue;

  test(`${name} gives its rows: as it is, gzipped and as a stream`, async (t) => {
    const bytes = readFileSync(join(PRODUCED, name));
    t.deepEqual(await rowsIn(join(PRODUCED, name)), expected);
    if (!name.endsWith('.gz'))
      t.deepEqual(await rowsIn(await fileWith(t, `${name}.gz`, gzipSync(bytes))), expected);
    const format = /\.(\w+(vecs|bin))$/.exec(name)?.[1];
    t.deepEqual(await rowsIn(trickle(bytes), { format }), expected);
  });
}

test('Parquet keeps long ids, dates and structs, and says what it renames or leaves out', async (t) => {
  const notices = [];
  const rows = await rowsIn(join(PRODUCED, 'awkward.parquet'), {
    onNotice: (text) => notices.push(text),
  });
  t.deepEqual(rows, [
    row('2637283987631399372', [1, 2], {
      when: new Date('2024-01-31'),
      author: { name: 'x', tags: ['y', 'z'] },
    }),
    row(7, [3, 4], { a_b: 0.5 }),
  ]);
  t.regex(notices.join(' '), /raw bytes are left out.*"a\.b" is stored as "a_b"/);
});

test('an ann-benchmarks file names the metric, and its other arrays can be chosen', async (t) => {
  const path = join(PRODUCED, 'plain-ann.hdf5');
  t.like(await importFile(await openDatabase(t), 'docs', path), { count: 30, metric: 'l2' });
  t.is((await rowsIn(path, { vectorField: 'test' })).length, 2);
  await refuses(t, rowsIn(path, { vectorField: 'tset' }), 'INVALID_FILE', /"tset".*"test"/);
});

test("pandas's row labels are metadata, unless they are asked for as ids", async (t) => {
  const path = join(PRODUCED, 'sliced.parquet');
  t.like(await rowsIn(path), [
    { id: undefined, metadata: { index: 1 } },
    { metadata: { index: 2 } },
  ]);
  t.like(await rowsIn(path, { idField: 'index' }), [{ id: 1, metadata: undefined }, { id: 2 }]);
});

test('pickled objects are refused by name', async (t) => {
  await refuses(t, rowsIn(join(PRODUCED, 'refused-objects.npy')), 'INVALID_FILE', /pickled/);
});
