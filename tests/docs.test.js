// The `js` blocks of each page, in order, are one program. Their own assertions check the results.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { LIMITS } from '../dist/engine/limits.js';
import { Kind } from '../dist/storage/keys.js';
import { COMMAND } from './fixtures/command.js';
import { temporaryFolder } from './fixtures/database.js';
import { examplesIn, runExamples } from './fixtures/examples.js';
import { leadsSomewhere, pagesIn, relativeLinksIn } from './fixtures/markdown.js';
import { startServer } from './fixtures/server.js';

const root = join(import.meta.dirname, '..');
const read = (path) => readFileSync(join(root, path), 'utf8');

// Those of the cluster's page need one, and run with its tests.
for (const page of ['README.md', ...pagesIn('docs')]) {
  if (page === 'docs/guides/cluster.md' || examplesIn(page).length === 0) continue;
  test(`the examples in ${page} run as they are written`, (t) =>
    runExamples(t, page, async (folder) => (await startServer(t, folder)).address));
}

for (const page of ['README.md', 'docs/reference/cli.md']) {
  (process.platform === 'win32' ? test.skip : test)(
    `the commands in ${page} run as they are written`,
    async (t) => {
      const [, commands] = /^```sh\n(printf.*?)^```$/ms.exec(read(page));
      const script = `nearlist() { "${process.execPath}" "${COMMAND}" "$@"; }\n${commands.replaceAll('npx ', '')}`;
      const cwd = await temporaryFolder(t);
      const { stdout, stderr } = await promisify(execFile)('sh', ['-ec', script], { cwd });
      t.regex(stdout, /^1 +a +/m);
      t.is(stderr, '');
    },
  );
}

test('every relative link and anchor in the Markdown leads somewhere', (t) => {
  const links = pagesIn('.').flatMap((page) =>
    relativeLinksIn(page).map((link) => ({ page, link })),
  );
  t.true(links.length > 100);
  t.deepEqual(
    links.filter(({ page, link }) => !leadsSomewhere(page, link)),
    [],
  );
});

test('the manual explains every error code', (t) => {
  const codes = [...read('engine/errors.ts').matchAll(/^ {2}\| '(\w+)'/gm)].map(([, code]) => code);
  t.true(codes.length > 10);
  t.deepEqual(
    codes.filter((code) => !read('docs/reference/api.md').includes(`| \`${code}\``)),
    [],
  );
});

test('the manual states every limit', (t) => {
  const spellings = (limit) => [
    limit.toLocaleString('en-US'),
    `${limit / 2 ** 10} KiB`,
    `${limit / 2 ** 20} MiB`,
  ];
  const stated = read('docs/reference/api.md').split('## Limits')[1].split('\n## ')[0];
  const isStated = (limit) =>
    spellings(limit).some((text) => new RegExp(`[^,\\d]${text}(?!,?\\d)`).test(stated));
  t.deepEqual(
    Object.keys(LIMITS).filter((name) => !isStated(LIMITS[name])),
    [],
  );
});

test('the description of the format has every kind of record', (t) => {
  t.deepEqual(
    Object.values(Kind).filter(
      (kind) => !read('docs/internals/format.md').includes(`| \`${kind}\``),
    ),
    [],
  );
});
