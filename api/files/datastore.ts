// The two files in which kNN-MT toolkits keep a datastore: keys, and their tokens. Although they are
// named .npy, they are mostly bare memory maps, with no header to say what they hold.
import { open, rename, rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { invalid, NearlistError, show } from '../../engine/errors.js';
import { LIMITS } from '../../engine/limits.js';
import type { TokenBatch, TokenMemory } from '../../engine/memory/types.js';
import {
  type Fields,
  fields,
  oneOf,
  optionalCallback,
  optionalSignal,
} from '../../engine/portable.js';
import { type NamedArray, sliceRows } from './arrays/arrays.js';
import { NPY_MAGIC, openNpy } from './arrays/npy.js';
import { type ValueType, valueType } from './arrays/value-types.js';
import { checkTokenGuess, sniffKeyType } from './datastore-types.js';
import { coded, Fault } from './faults.js';
import { Input } from './input.js';
import { changedMeanwhile } from './writers/columns.js';
import { npyHeader } from './writers/npy.js';

const KEY_TYPES = { float16: 'f2', bfloat16: 'bf2', float32: 'f4' } as const;
const TOKEN_TYPES = { int16: 'i2', uint16: 'u2', int32: 'i4', int64: 'i8' } as const;

interface Types {
  keys: string | undefined;
  tokens: string | undefined;
}

const typeOf = (code: string): ValueType => valueType(code) as ValueType;

/** Adds the file's name to whatever goes wrong with it. */
async function about<T>(
  path: string,
  work: () => Promise<T>,
  otherwise: 'INVALID_FILE' | 'IO_ERROR' = 'INVALID_FILE',
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const { code, message, cause } = coded(error, otherwise);
    throw new NearlistError(code, `${path}: ${message}`, { cause });
  }
}

function bareArray({ bytes, size }: Input, code: string, columns: number): NamedArray {
  const type = typeOf(code);
  if (size === undefined)
    throw new Fault(
      'with no header, it must be a plain file, whose size says how much it holds. Unpack it.',
    );
  if (size % (columns * type.bytes) !== 0)
    throw new Fault(
      `its ${size} bytes are not a whole number of rows of ${columns} values of ${type.bytes} bytes. Check the dimension and the types.`,
    );
  const read: NamedArray['read'] = async (first, count) =>
    type.decode(await bytes.take(count * columns * type.bytes, `row ${first}`));
  return { name: 'the array', shape: [size / (columns * type.bytes), columns], type, read };
}

async function withHeader(input: Input): Promise<NamedArray | undefined> {
  const hasHeader = (await input.bytes.peek(NPY_MAGIC.length)).toString('latin1') === NPY_MAGIC;
  return hasHeader ? openNpy('the array', input.bytes, input.size, input) : undefined;
}

async function openKeys(input: Input, types: Types, dimension: number): Promise<NamedArray> {
  const array =
    (await withHeader(input)) ??
    bareArray(input, types.keys ?? KEY_TYPES[await sniffKeyType(input.bytes)], dimension);
  if (array.shape.length === 2 && array.shape[1] === dimension) return array;
  throw new Fault(
    `it has shape (${array.shape.join(', ')}), but the memory's keys have ${dimension} values.`,
    undefined,
    'DIMENSION_MISMATCH',
  );
}

async function bareTokens(
  input: Input,
  types: Types,
  rows: number,
): Promise<NamedArray | undefined> {
  if (types.tokens) return bareArray(input, types.tokens, 1);
  const fitting = ['i8', 'i4', 'i2'].find(
    (code) => input.size === undefined || typeOf(code).bytes * rows === input.size,
  );
  if (!fitting) return undefined;
  const array = bareArray(input, fitting, 1);
  await checkTokenGuess(input.bytes, typeOf(fitting).bytes);
  return array;
}

async function openTokens(input: Input, types: Types, rows: number): Promise<NamedArray> {
  const array = (await withHeader(input)) ?? (await bareTokens(input, types, rows));
  if (array?.shape[0] === rows && array.shape.slice(1).every((length) => length === 1))
    return array;
  throw new Fault(
    `it does not hold one token for each of the ${rows} keys. Check the dimension, keyType and tokenType.`,
  );
}

/** Checked batches, without the rows of zeros that a toolkit leaves where it set aside too much room. */
async function* batchesOf(
  paths: string[],
  types: Types,
  dimension: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<TokenBatch> {
  const inputs = paths.map((path) => new Input(path, signal));
  try {
    const keys = await about(paths[0], () =>
      inputs[0].open().then(() => openKeys(inputs[0], types, dimension)),
    );
    const [[rows], step] = [keys.shape, sliceRows(4 * dimension)];
    const tokens = await about(paths[1], () =>
      inputs[1].open().then(() => openTokens(inputs[1], types, rows)),
    );
    for (let first = 0; first < rows; first += step) {
      const count = Math.min(step, rows - first);
      const values = await about(paths[0], async () =>
        checkedKeys(await keys.read(first, count, dimension), first, dimension),
      );
      const own = await about(paths[1], async () =>
        checkedTokens(await tokens.read(first, count, 1), first),
      );
      let kept = 0;
      for (let row = 0; row < count; row++) {
        const key = values.subarray(row * dimension, (row + 1) * dimension);
        if (own[row] === 0 && key.every((value) => value === 0)) continue;
        if (kept < row) values.set(key, kept * dimension);
        own[kept++] = own[row];
      }
      yield { keys: values.subarray(0, kept * dimension), tokens: own.slice(0, kept) };
    }
  } finally {
    for (const input of inputs) await input.close();
  }
}

function checkedKeys(read: ArrayLike<unknown>, firstRow: number, dimension: number): Float32Array {
  const values = read instanceof Float32Array ? read : Float32Array.from(read, Number);
  for (let at = 0; at < values.length; at++)
    if (!(Math.abs(values[at]) <= LIMITS.magnitude))
      throw new Fault(
        `key ${firstRow + Math.floor(at / dimension)} has the value ${values[at]}. Check keyType, and that the model did not overflow.`,
      );
  return values;
}

function checkedTokens(read: ArrayLike<unknown>, firstRow: number): number[] {
  const tokens = Array.from(read, Number);
  const at = tokens.findIndex(
    (token) => !Number.isInteger(token) || token < 0 || token > LIMITS.token,
  );
  if (at < 0) return tokens;
  throw new Fault(
    `token ${firstRow + at} is ${tokens[at]}, and must be from 0 to ${LIMITS.token}. Check tokenType.`,
  );
}

function readPaths(memory: TokenMemory, files: unknown): string[] {
  if (typeof memory?.distribution !== 'function')
    throw invalid(`the first argument must be a TokenMemory, not ${show(memory)}.`);
  const { keys, tokens } = fields(files, ['keys', 'tokens'], 'the files');
  if (
    [keys, tokens].every(
      (path) => typeof path === 'string' && path !== '' && !path.includes('\0'),
    ) &&
    resolve(keys as string) !== resolve(tokens as string)
  )
    return [keys, tokens] as string[];
  throw invalid(`the files must be { keys, tokens }, two different paths, not ${show(files)}.`);
}

function readTypes({ keyType, tokenType }: Fields): Types {
  const code = (given: unknown, name: string, codes: Record<string, string>): string | undefined =>
    given === undefined ? undefined : codes[oneOf(given, name, Object.keys(codes))];
  return {
    keys: code(keyType, 'keyType', KEY_TYPES),
    tokens: code(tokenType, 'tokenType', TOKEN_TYPES),
  };
}

export async function importDatastore(
  memory: TokenMemory,
  files: unknown,
  options?: unknown,
): Promise<{ count: number }> {
  const given = fields(
    options,
    ['keyType', 'tokenType', 'tags', 'onProgress', 'signal'],
    'the options of importDatastore',
  );
  const [paths, types, signal] = [
    readPaths(memory, files),
    readTypes(given),
    optionalSignal(given.signal),
  ];
  const tags = given.tags as string | undefined;
  optionalCallback(given.onProgress, 'onProgress');
  await memory.add([], [], { tags });
  // The files are read through first, so that a bad one changes nothing.
  for await (const batch of batchesOf(paths, types, memory.dimension, signal)) void batch;
  async function* tagged(): AsyncGenerator<TokenBatch> {
    for await (const batch of batchesOf(paths, types, memory.dimension, signal))
      yield { ...batch, tags };
  }
  return memory.load(tagged(), { signal, onProgress: given.onProgress as undefined });
}

export async function exportDatastore(
  memory: TokenMemory,
  files: unknown,
): Promise<{ count: number }> {
  const paths = readPaths(memory, files);
  const [drafts, count] = [
    paths.map((path) => `${path}.${process.pid}.partial`),
    await memory.count(),
  ];
  const handles: Awaited<ReturnType<typeof open>>[] = [];
  const forBoth = async (work: (at: number) => Promise<unknown>): Promise<void> => {
    for (const at of [0, 1]) await about(paths[at], () => work(at), 'IO_ERROR');
  };
  try {
    await forBoth(async (at) => handles.push(await open(drafts[at], 'w')));
    await forBoth((at) =>
      handles[at].writeFile(
        at === 0 ? npyHeader('f4', count, memory.dimension) : npyHeader('i4', count, 1),
      ),
    );
    let written = 0;
    for await (const { keys, tokens } of memory.scan()) {
      await forBoth((at) =>
        handles[at].writeFile(new Uint8Array((at === 0 ? keys : tokens).buffer)),
      );
      written += tokens.length;
    }
    if (written !== count) throw changedMeanwhile();
    await forBoth((at) => handles[at].sync());
    await forBoth((at) => handles[at].close().then(() => rename(drafts[at], paths[at])));
    return { count };
  } finally {
    for (const handle of handles) await handle.close();
    for (const draft of drafts) await rm(draft, { force: true }).catch(() => undefined);
  }
}
