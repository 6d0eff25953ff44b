import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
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

const MANY = flat(times(400, () => random.vector(8)));
/** The high halves of float32 values. */
const BFLOATS = new Uint16Array(MANY.buffer).filter((_, at) => at % 2 === 1);

test('bare keys of bfloat16 are read with no option', async (t) => {
  const memory = await newMemory(t, TokenMemory, { dimension: 8 });
  await importDatastore(memory, await filesOf(t, BFLOATS, new Int32Array(400).fill(7)));
  const cut = new Float32Array(
    new Uint32Array(MANY.buffer).map((bits) => bits & 0xffff0000).buffer,
  );
  t.deepEqual((await contentsOf(memory))[0], cut);
});

test('sizes that fit by chance are refused with the likely cause', async (t) => {
  const tokens = times(400, (at) => 1 + at);
  const halfOf = (whole) => {
    const power = Math.floor(Math.log2(whole));
    return ((power + 15) << 10) | ((whole / 2 ** power - 1) * 1024);
  };
  for (const [dimension, values, message] of [
    [4, BigInt64Array.from(tokens, BigInt), /every second token is 0.*dimension/],
    [2, BigInt64Array.from(tokens, BigInt), /every second token is 0.*dimension/],
    [4, Int32Array.from(tokens), /every second token is 0.*dimension/],
    [8, Uint16Array.from(tokens, halfOf), /tokens seem to be float16/],
  ]) {
    const memory = await newMemory(t, TokenMemory, { dimension });
    await refuses(
      t,
      importDatastore(memory, await filesOf(t, BFLOATS, values)),
      'INVALID_FILE',
      message,
    );
  }
});

test('two spellings of one path are refused, so that neither file overwrites the other', async (t) => {
  const [memory, { keys }] = [
    await newMemory(t, TokenMemory, { dimension: 8 }),
    await filesOf(t, '', ''),
  ];
  await refuses(
    t,
    exportDatastore(memory, { keys, tokens: `${dirname(keys)}/./keys.npy` }),
    'INVALID_ARGUMENT',
  );
});
