// NumPy's .npy: a Python literal that describes one array, and then its values.
import { crc32 } from 'node:zlib';
import { show } from '../../../engine/errors.js';
import { isPlainObject } from '../../../engine/portable.js';
import type { ByteReader } from '../byte-reader.js';
import { Fault, tooLarge } from '../faults.js';
import type { Input, RandomAccess } from '../input.js';
import { FILE_LIMITS } from '../limits.js';
import type { Entry, Reading } from '../reader.js';
import { openSidecar, type Sidecar } from '../sidecar.js';
import { checkSize, elementCount, entriesOfArrays, type NamedArray } from './arrays.js';
import { unreadableType, type Values, type ValueType, valueType } from './value-types.js';

export const NPY_MAGIC = '\x93NUMPY';

async function readHeader(bytes: ByteReader): Promise<{ text: string; size: number }> {
  const start = await bytes.takeUpTo(8);
  if (start.length < 8 || start.toString('latin1', 0, 6) !== NPY_MAGIC)
    throw new Fault('it does not start as a NumPy array does. Check the format.');
  const lengthBytes = start[6] === 1 ? 2 : 4;
  const length = (await bytes.take(lengthBytes, 'its header')).readUIntLE(0, lengthBytes);
  if (length > FILE_LIMITS.headerBytes) throw tooLarge(`it claims a header of ${length} bytes.`);
  return {
    text: (await bytes.take(length, 'its header')).toString('latin1'),
    size: 8 + lengthBytes + length,
  };
}

/** Gathers rows from values that are stored column by column. */
async function gathered(
  file: RandomAccess,
  type: ValueType,
  rows: number,
  [first, count, columns]: number[],
): Promise<Values> {
  const out = Buffer.allocUnsafe(count * columns * type.bytes);
  const reads = Array.from({ length: columns }, (_, column) =>
    file.read((column * rows + first) * type.bytes, count * type.bytes),
  );
  for (const [column, run] of (await Promise.all(reads)).entries()) {
    for (let row = 0, from = 0; row < count; row++) {
      const to = (row * columns + column) * type.bytes;
      for (let byte = 0; byte < type.bytes; byte++) out[to + byte] = run[from++];
    }
  }
  return type.decode(out);
}

export async function openNpy(
  name: string,
  bytes: ByteReader,
  size: number | undefined,
  input: Input,
): Promise<NamedArray> {
  const header = await readHeader(bytes);
  const code = /['"]descr['"]: *(?:['"]([^'"]*)['"]|\[)/.exec(header.text);
  const order = /['"]fortran_order['"]: *(True|False)/.exec(header.text);
  const axes = /['"]shape['"]: *\(([\dL, ]*)\)/.exec(header.text);
  if (!code || !order || !axes)
    throw new Fault('its header does not describe an array. It is damaged.');
  const [descr, shape] = [code[1] ?? 'record', (axes[1].match(/\d+/g) ?? []).map(Number)];
  const type = valueType(descr.replace(/^[<>|=]/, ''), descr[0] === '>');
  if (type) checkSize(elementCount(shape) * type.bytes, size && size - header.size);

  let byColumn: RandomAccess | undefined;
  const read: NamedArray['read'] = async (first, count, columns) => {
    if (!type) throw unreadableType(descr);
    if (order[1] === 'False' || shape.length < 2 || columns === 1)
      return type.decode(
        await bytes.take(count * columns * type.bytes, `rows ${first} to ${first + count - 1}`),
      );
    byColumn ??= await input.spool(bytes);
    return gathered(byColumn, type, shape[0], [first, count, columns]);
  };
  return { name, shape, type, read };
}

export function vectorCheck({ buffer, byteOffset, byteLength }: Float32Array): number {
  return crc32(new Uint8Array(buffer, byteOffset, byteLength));
}

/** Gives an exported row back its id and metadata. */
async function labelled(entry: Entry, { rows, path }: Sidecar): Promise<Entry> {
  const { value: line } = await rows.next();
  if (
    isPlainObject(line) &&
    line.check === vectorCheck(Float32Array.from(entry.vector as number[]))
  )
    return { ...entry, id: line.id, metadata: line.metadata };
  throw new Fault(
    `${show(path)} was written for other vectors. Remove it, to number the rows.`,
    entry.at,
  );
}

export async function* readNpy(reading: Reading): AsyncGenerator<Entry[]> {
  const { input } = reading;
  const [array, sidecar] = [
    await openNpy('the array', input.bytes, input.size, input),
    await openSidecar(reading),
  ];
  for await (const entries of entriesOfArrays([array], reading)) {
    if (sidecar)
      for (const [at, entry] of entries.entries()) entries[at] = await labelled(entry, sidecar);
    yield entries;
  }
  // Reading to the end is also what checks a gzipped file.
  if ((await input.bytes.peek(1)).length > 0)
    throw new Fault('it goes on after its array. Save one array in a file.');
}
