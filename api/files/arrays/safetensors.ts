// safetensors: the length of a JSON header, that header, and the tensors' values.
import { show } from '../../../engine/errors.js';
import { isPlainObject } from '../../../engine/portable.js';
import { Fault, tooLarge } from '../faults.js';
import type { RandomAccess } from '../input.js';
import { FILE_LIMITS } from '../limits.js';
import type { Entry, Reading } from '../reader.js';
import { parseOrNothing } from '../sidecar.js';
import { checkSize, elementCount, entriesOfArrays, type NamedArray } from './arrays.js';
import { unreadableType, valueType } from './value-types.js';

const areCounts = (values: unknown): values is number[] =>
  Array.isArray(values) && values.every((value) => Number.isSafeInteger(value) && value >= 0);

function tensor(name: string, described: unknown, file: RandomAccess, start: number): NamedArray {
  const {
    dtype,
    shape,
    data_offsets: offsets,
  } = isPlainObject(described) ? described : ({} as Record<string, unknown>);
  if (typeof dtype !== 'string' || !areCounts(shape) || !areCounts(offsets) || offsets.length !== 2)
    throw new Fault(`its header does not describe ${show(name)} as a tensor. It is damaged.`);
  const code = dtype.toLowerCase().replace(/\d+$/, (bits) => String(Number(bits) / 8));
  const type = valueType(dtype === 'BOOL' ? 'b1' : code);
  const room = Math.min(offsets[1], file.size - start) - offsets[0];
  if (type) checkSize(elementCount(shape) * type.bytes, room);
  const read: NamedArray['read'] = async (first, count, columns) => {
    if (!type) throw unreadableType(dtype);
    const rowBytes = columns * type.bytes;
    return type.decode(await file.read(start + offsets[0] + first * rowBytes, count * rowBytes));
  };
  return { name, shape, type, read };
}

export async function* readSafetensors(reading: Reading): AsyncGenerator<Entry[]> {
  const file = await reading.input.randomAccess();
  const length = Number((await file.read(0, 8)).readBigUInt64LE());
  if (length > FILE_LIMITS.headerBytes)
    throw tooLarge(`it claims a header of ${length} bytes. Check the format.`);
  const header = parseOrNothing((await file.read(8, length)).toString());
  if (!isPlainObject(header)) throw new Fault('its header is not a JSON object. It is damaged.');
  const names = Object.keys(header).filter((name) => name !== '__metadata__');
  yield* entriesOfArrays(
    names.map((name) => tensor(name, header[name], file, 8 + length)),
    reading,
  );
}
