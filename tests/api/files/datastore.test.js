import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import test from 'ava';
import { exportDatastore, importDatastore, TokenMemory } from 'nearlist/memory';
import { flat } from '../../fixtures/algebra.js';
import { temporaryFolder } from '../../fixtures/database.js';
import { refuses } from '../../fixtures/expectations.js';
import { newMemory, placeMemory } from '../../fixtures/memories.js';
import { Random, times } from '../../fixtures/random.js';

const random = new Random(1);
/** Positive or negative, from 1 up to 2: the float16 with exponent bits 01111. */
const fractions = times(50 * 8, () => [random.below(2), random.below(1024)]);
const HALVES = Uint16Array.from(fractions, ([sign, fraction]) => (sign << 15) | 0x3c00 | fraction);
const KEYS = Float32Array.from(
  fractions,
  ([sign, fraction]) => (sign ? -1 : 1) * (1 + fraction / 1024),
);
const TOKENS = times(50, () => random.below(32_000));

async function filesOf(t, keys, tokens) {
  const folder = await temporaryFolder(t);
  const files = { keys: join(folder, 'keys.npy'), tokens: join(folder, 'vals.npy') };
  await Promise.all([writeFile(files.keys, keys), writeFile(files.tokens, tokens)]);
  return files;
}

async function contentsOf(memory) {
  const { keys, tokens } = (await memory.scan().next()).value;
  return [keys, [...tokens]];
}

const fine = flat(times(50, () => random.vector(8)));
for (const [name, keys, tokens, due] of [
  ['float16 and int64', HALVES, BigInt64Array.from(TOKENS, BigInt), KEYS],
  ['float16 and int32', HALVES, Int32Array.from(TOKENS), KEYS],
  ['float16 and int16', HALVES, Int16Array.from(TOKENS), KEYS],
  ['float32 and int64', fine, BigInt64Array.from(TOKENS, BigInt), fine],
  ['float32 from float16, and int32', KEYS, Int32Array.from(TOKENS), KEYS],
  [
    'more room than was used',
    [HALVES, Buffer.alloc(160)],
    [Int32Array.from(TOKENS), Buffer.alloc(40)],
    KEYS,
  ],
]) {
  test(`bare files of ${name} are read with no option`, async (t) => {
    const memory = await newMemory(t, TokenMemory, { dimension: 8 });
    t.deepEqual(await importDatastore(memory, await filesOf(t, keys, tokens), { tags: 'it' }), {
      count: 50,
    });
    t.deepEqual(
      [await contentsOf(memory), await memory.count({ tags: 'it' })],
      [[due, TOKENS], 50],
    );
  });
}

test('a datastore that is exported and imported twice has the same entries and results', async (t) => {
  let { memory } = await placeMemory(t, TokenMemory, { dimension: 8 });
  await memory.add(fine, TOKENS);
  const due = await memory.distribution(KEYS);
  for (let round = 0; round < 2; round++) {
    const [files, next] = [
      await filesOf(t, '', ''),
      await placeMemory(t, TokenMemory, { dimension: 8 }),
    ];
    t.deepEqual(await exportDatastore(memory, files), { count: 50 });
    t.regex(await readFile(files.keys, 'latin1'), /NUMPY.*'<f4'.*\(50, 8\)/s);
    await importDatastore(next.memory, files);
    memory = await next.reopen();
    t.deepEqual([await contentsOf(memory), await memory.distribution(KEYS)], [[fine, TOKENS], due]);
  }
});

test('files that do not fit are refused with the cause, and add nothing', async (t) => {
  const [memory, tokens] = [
    await newMemory(t, TokenMemory, { dimension: 8 }),
    Int32Array.from(TOKENS),
  ];
  for (const [keys, values, code, message, options] of [
    [HALVES.subarray(1), tokens, 'INVALID_FILE', /keys.npy: .*whole number of rows of 8/],
    [HALVES, tokens.subarray(1), 'INVALID_FILE', /vals.npy: .*each of the 50 keys/],
    [HALVES, tokens.with(49, -100), 'INVALID_FILE', /token 49 is -100/],
    [HALVES.with(399, 0x7c00), tokens, 'INVALID_FILE', /key 49 has the value Infinity/],
    [HALVES, tokens, 'INVALID_FILE', /each of the 50 keys/, { tokenType: 'int16' }],
    [HALVES, tokens, 'INVALID_ARGUMENT', /keyType/, { keyType: 'half' }],
  ])
    await refuses(
      t,
      importDatastore(memory, await filesOf(t, keys, values), options),
      code,
      message,
    );
  const files = await filesOf(t, HALVES, tokens);
  await refuses(
    t,
    importDatastore(memory, { ...files, keys: `${files.keys}.absent` }),
    'NOT_FOUND',
    /absent/,
  );
  await refuses(
    t,
    exportDatastore(memory, { ...files, tokens: join(files.tokens, 'below') }),
    'NOT_FOUND',
  );
  t.is(await memory.count(), 0);
});
