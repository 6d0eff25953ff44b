// The files of the TEXMEX corpus (.fvecs), where each vector starts with its dimension, and those of
// big-ann-benchmarks (.fbin), which start with their rows and columns.
import { Fault } from '../faults.js';
import type { Entry, Reading } from '../reader.js';
import { checkDimension, checkSize, entriesOfArrays, sliceRows } from './arrays.js';
import { type ValueType, valueType } from './value-types.js';

const CODES: Record<string, string> = {
  fvecs: 'f4',
  bvecs: 'u1',
  ivecs: 'i4',
  fbin: 'f4',
  f16bin: 'f2',
  ibin: 'i4',
  u8bin: 'u1',
  i8bin: 'i1',
};

export async function* readVecs({ input, format }: Reading): AsyncGenerator<Entry[]> {
  const [type, start] = [valueType(CODES[format]) as ValueType, await input.bytes.peek(4)];
  if (start.length < 4) throw new Fault('it ends within the first vector.');
  const dimension = start.readInt32LE();
  checkDimension(dimension);
  const rowBytes = 4 + dimension * type.bytes;
  for (
    let at = 0, bytes;
    (bytes = await input.bytes.takeUpTo(sliceRows(rowBytes) * rowBytes)).length > 0;
  ) {
    const entries: Entry[] = [];
    for (let offset = 0; offset < bytes.length; offset += rowBytes, at++) {
      const row = bytes.subarray(offset, offset + rowBytes);
      if (row.length >= 4 && row.readInt32LE() !== dimension)
        throw new Fault(
          `this vector claims ${row.readInt32LE()} values, and the first has ${dimension}. Check the format.`,
          at,
        );
      if (row.length < rowBytes)
        throw new Fault('the file ends within this vector. It is cut short.', at);
      entries.push({ at, vector: type.decode(row.subarray(4)) });
    }
    yield entries;
  }
}

export async function* readBin(reading: Reading): AsyncGenerator<Entry[]> {
  const { bytes, size } = reading.input;
  const [type, header] = [
    valueType(CODES[reading.format]) as ValueType,
    await bytes.take(8, 'its header'),
  ];
  const shape = [header.readUInt32LE(), header.readUInt32LE(4)];
  checkDimension(shape[1]);
  checkSize(shape[0] * shape[1] * type.bytes, size && size - header.length);
  const read = async (first: number, count: number, columns: number) =>
    type.decode(
      await bytes.take(count * columns * type.bytes, `rows ${first} to ${first + count - 1}`),
    );
  yield* entriesOfArrays([{ name: 'the array', shape, type, read }], reading);
  if ((await bytes.peek(1)).length > 0)
    throw new Fault('it goes on after its last row. Check the format.');
}
