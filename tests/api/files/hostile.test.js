// Files that claim too much, never end or are garbled. NEARLIST_FUZZ_ROUNDS multiplies the rounds.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { createGzip, gzipSync } from 'node:zlib';
import test from 'ava';
import { NearlistError } from 'nearlist';
import { refuses } from '../../fixtures/expectations.js';
import { fileWith, PRODUCED, rowsIn, trickle } from '../../fixtures/files.js';
import { FUZZ_ROUNDS, garble, SEED } from '../../fixtures/garble.js';
import { Random } from '../../fixtures/random.js';

const produced = (name) => readFileSync(join(PRODUCED, name));

async function* endless(start, filler) {
  yield Buffer.from(start);
  for (const chunk = Buffer.alloc(1 << 20, filler); ;) yield chunk;
}

for (const [format, start, filler] of [
  ['jsonl', '{"vector":[1]}\n{"vector":[', '1,'],
  ['json', '[{"text":"', 'a'],
  ['json', '[', '['],
  ['csv', 'id,x0,x1\n', ','],
  ['csv', `id,x0,x1\n${'a,1,2\n'.repeat(9)}"`, 'a\n'],
  ['text', 'a 1 2\n'.repeat(9), '1 '],
]) {
  test(`${format} that goes on with ${JSON.stringify(filler)} for ever is refused`, async (t) => {
    await refuses(
      t,
      rowsIn(endless(start, filler), { format }),
      'LIMIT_EXCEEDED',
      /line \d+: .*16 MiB/,
    );
  });
}

test('a gzip bomb is refused, whatever is in it', async (t) => {
  for (const [format, start, filler] of [
    ['json', '[[1],', ' '],
    ['parquet', 'PAR1', 0],
  ]) {
    const bomb = Readable.from(endless(start, filler)).pipe(createGzip());
    await refuses(t, rowsIn(bomb, { format }), 'LIMIT_EXCEEDED', /200 times/);
  }
});

test('a header that claims a huge size is refused', async (t) => {
  const npy = (shape) =>
    Buffer.from(
      produced('plain-f32.npy')
        .toString('latin1')
        .replace(/\(30, 4\), } {20}/, `${shape}, }`.padEnd(30)),
      'latin1',
    );
  const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  for (const [name, bytes, message] of [
    ['a.npy', npy('(99999999999999, 4)'), /promises/],
    ['a.npy.gz', gzipSync(npy('(99999999999999, 4)')), /cut short/],
    ['a.npy.gz', gzipSync(npy('(4, 99999999999999)')), /limit is 16384/],
    ['a.npy', Buffer.from('\x93NUMPY\x02\0\xff\xff\xff\xff', 'latin1'), /header of 4294967295/],
    ['a.fvecs', words(2 ** 31 - 1, 0), /limit is 16384/],
    ['a.fbin', words(2 ** 32 - 1, 128, 0), /promises/],
    ['a.safetensors', words(0, 2 ** 30, 0), /claims a header/],
    ['a.parquet', Buffer.from('PAR1\0\0\0\0\xff\xff\xff\x7fPAR1', 'latin1'), /claims a footer/],
  ]) {
    await t.throwsAsync(rowsIn(await fileWith(t, name, bytes)), {
      instanceOf: NearlistError,
      message,
    });
  }
});

const BINARY = readdirSync(PRODUCED).filter((name) => !/\.(csv|tsv|txt|json)$/.test(name));

test('a binary file that is cut short is refused', async (t) => {
  for (const name of BINARY) {
    const cut = await fileWith(t, name, produced(name).subarray(0, -3));
    await refuses(t, rowsIn(cut), 'INVALID_FILE', /cut short|pickled/);
  }
});

/** HDF5 and Parquet are parsed by libraries, so they get fewer rounds. */
for (const name of readdirSync(PRODUCED).filter((name) => !name.startsWith('refused'))) {
  test.serial(`garbled copies of ${name} give sound rows or a coded error`, async (t) => {
    const [random, bytes] = [new Random(SEED + name.length), produced(name)];
    const format = /\.(\w+(vecs|bin))$/.exec(name)?.[1];
    for (let round = 0; round < FUZZ_ROUNDS * (/h5|hdf5|parquet/.test(name) ? 5 : 25); round++) {
      const outcome = await rowsIn(trickle(garble(random, bytes), 500), { format }).catch(
        (error) => error,
      );
      if (Array.isArray(outcome))
        t.true(outcome.every(({ vector }) => vector.every(Number.isFinite)));
      // A slip of our own would be reported as damage, with the slip as its cause.
      else
        t.true(
          outcome instanceof NearlistError &&
            (/parquet/.test(name) || !(outcome.cause instanceof TypeError)),
          outcome.cause?.stack,
        );
    }
  });
}
