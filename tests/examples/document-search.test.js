import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { chunksOf } from '../../dist/examples/document-search/chunks.js';
import { FolderIndex } from '../../dist/examples/document-search/folder-index.js';
import { openDatabase, temporaryFolder } from '../fixtures/database.js';

test('chunks are short, keep every character, and start at headings', (t) => {
  const text = `# One\r\n\r\nShort.\n\n# Two\n\n${'word '.repeat(400)}\n\n${'語😀'.repeat(900)}`;
  const chunks = chunksOf(text);
  t.is(chunks[0], '# One\nShort.');
  t.true(chunks.every((chunk) => [...chunk].length <= 800 && chunk.isWellFormed()));
  t.is(chunks.join('').replace(/\s/g, ''), text.replace(/\s/g, ''));
  t.deepEqual(chunksOf(' \n\n'), []);
});

test('the example indexes only the files that changed, and answers by file', async (t) => {
  const folder = await temporaryFolder(t);
  const embedded = [];
  const embed = async (text) => Float32Array.of(1, embedded.push(text) / 1000);
  const db = await openDatabase(t, await temporaryFolder(t));
  const index = await FolderIndex.open(db, folder, { dimension: 2, embed });
  const pump = join('parts', 'pump.txt');
  await mkdir(join(folder, 'parts'));
  await writeFile(join(folder, 'boiler.md'), '# Faults\n\nXK-4471\n\n# Care\n\nBleed it.');
  await writeFile(join(folder, pump), 'The pump hums.');
  await writeFile(join(folder, 'empty.md'), '');
  await writeFile(join(folder, 'photo.jpg'), 'XK-4471');

  t.deepEqual(await index.update(), ['boiler.md', pump]);
  t.deepEqual(await index.search('xk-4471'), [
    { file: 'boiler.md', passages: ['# Faults\nXK-4471', '# Care\nBleed it.'] },
    { file: pump, passages: ['The pump hums.'] },
  ]);

  embedded.length = 0;
  t.deepEqual(await index.update(), []);
  await writeFile(join(folder, 'boiler.md'), 'Sold.');
  await rm(join(folder, pump));
  t.deepEqual(await index.update(), ['boiler.md', pump]);
  t.deepEqual(embedded, ['Sold.']);
  t.deepEqual(await index.search('xk-4471'), [{ file: 'boiler.md', passages: ['Sold.'] }]);
});
