import { readFileSync } from 'node:fs';
import { cp, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { kernels } from '../../dist/rust-kernels/index.js';
import { programPath, runProgram } from '../fixtures/child.js';
import { temporaryFolder } from '../fixtures/database.js';
import { atLeast } from '../fixtures/expectations.js';

const root = join(import.meta.dirname, '..', '..');

for (const level of kernels().simdLevels()) {
  test(`NEARLIST_SIMD=${level} builds an index that the best level can search too`, async (t) => {
    const folder = await temporaryFolder(t);
    const forced = await runProgram('build-and-search', [folder, 'close'], {
      NEARLIST_SIMD: level,
    });
    t.like(forced, { simd: level, kind: 'probe' });
    atLeast(t, forced.recall, 0.93);
    const best = await runProgram('build-and-search', [folder, 'close'], { NEARLIST_SIMD: '' });
    t.is(best.simd, kernels().simdLevels().at(-1));
    atLeast(t, best.recall, 0.93);
  });
}

test('an unknown NEARLIST_SIMD is refused with the levels that would do', async (t) => {
  const error = await runProgram('try-open', [await temporaryFolder(t)], { NEARLIST_SIMD: 'mmx' });
  t.is(error.code, 'INVALID_ARGUMENT');
  t.regex(error.message, /NEARLIST_SIMD.*scalar.*mmx/);
});

/** The modules that importing one loads at once. */
function importedBy(entry) {
  const found = new Set([join(root, 'dist', 'api', entry)]);
  for (const path of found) {
    const source = path.startsWith(root) ? readFileSync(path, 'utf8') : '';
    for (const [, name] of source.matchAll(/^(?:import|export) [^;]*?from '(.+?)';/gm))
      found.add(name.startsWith('.') ? join(path, '..', name) : name);
  }
  return [...found].map((path) => path.replace(root, ''));
}

test('importing the library loads no memory, no file format and no server', (t) => {
  const isMemory = (path) => /memory.(tokens|biasing|attention|tables|slots)/.test(path);
  t.true(importedBy('memory.js').some(isMemory));
  t.deepEqual(
    importedBy('index.js').filter((path) => isMemory(path) || /api.files|grpc/.test(path)),
    [],
  );
});

test('a process that never calls close() exits by itself', async (t) => {
  t.like(await runProgram('build-and-search', [await temporaryFolder(t)]), { kind: 'probe' });
});

test('a missing native file gives one error with the platform and the remedy', async (t) => {
  const copy = await temporaryFolder(t);
  const filter = (path) => !path.includes('.node');
  for (const part of ['api', 'engine', 'storage', 'rust-kernels'])
    await cp(join(root, 'dist', part), join(copy, part), { recursive: true, filter });
  await cp(join(root, 'package.json'), join(copy, 'package.json'));
  await symlink(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
  const library = pathToFileURL(join(copy, 'api', 'index.js')).href;
  const error = await runProgram('try-open', [join(copy, 'data'), library]);
  t.like(error, { name: 'NearlistError', code: 'UNSUPPORTED_PLATFORM' });
  t.regex(error.message, new RegExp(`${process.platform}-${process.arch}.*npm run build`));
});

test('worker threads each build and search a database of their own', async (t) => {
  const run = async (ending) => {
    const argv = [await temporaryFolder(t), ending];
    const worker = new Worker(programPath('build-and-search'), { argv, stdout: true });
    return JSON.parse(await text(worker.stdout));
  };
  for (const { recall } of await Promise.all([run('close'), run('leave')]))
    atLeast(t, recall, 0.93);
});

test('terminating a busy worker thread harms neither the process nor the database', async (t) => {
  t.is(await runProgram('terminate-worker', [await temporaryFolder(t)]), 5000);
});
