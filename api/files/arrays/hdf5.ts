// HDF5, as ann-benchmarks and h5py write it.
import { resolve } from 'node:path';
import h5wasm, { Dataset, Group } from 'h5wasm/node';
import type { Metric } from '../../../engine/types.js';
import { checkExpansion, Fault, tooLarge } from '../faults.js';
import { FILE_LIMITS } from '../limits.js';
import type { Entry, Reading } from '../reader.js';
import { elementCount, entriesOfArrays, type NamedArray } from './arrays.js';
import { unreadableType, type Values, valueType } from './value-types.js';

type Library = Awaited<typeof h5wasm.ready>;

/** HDF5's classes of type. */
const [INTEGER, FLOAT, TEXT, ENUM] = [0, 1, 3, 8];
const DEEPEST_GROUP = 3;
const METRICS = new Map<unknown, Metric>([
  ['euclidean', 'l2'],
  ['angular', 'cosine'],
  ['cosine', 'cosine'],
  ['dot', 'dot'],
  ['ip', 'dot'],
]);

/** The bytes of some rows, little-endian. h5wasm's own decoding does not take float16. */
function rawRows(library: Library, dataset: Dataset, first: number, count: number): Uint8Array {
  const { size } = dataset.metadata;
  const counts = (dataset.shape ?? []).map((length, axis) => (axis === 0 ? count : length));
  const [bytes, offsets] = [
    elementCount(counts) * size,
    counts.map((_, axis) => (axis === 0 ? first : 0)),
  ];
  const pointer = library._malloc(bytes);
  try {
    const ranges = [counts, offsets, counts.map(() => 1)].map((values) => values.map(BigInt));
    library.get_dataset_data(
      dataset.file_id,
      dataset.path,
      ranges[0],
      ranges[1],
      ranges[2],
      BigInt(pointer),
    );
    return library.HEAPU8.slice(pointer, pointer + bytes);
  } finally {
    library._free(pointer);
  }
}

function arrayOf(library: Library, dataset: Dataset, fileSize: number): NamedArray {
  const { type: kind, size, signed, chunks } = dataset.metadata;
  const shape = dataset.shape ?? [];
  const letter = kind === FLOAT ? 'f' : kind === INTEGER ? (signed ? 'i' : 'u') : undefined;
  const isFlag =
    kind === ENUM && size === 1 && 'TRUE' in (dataset.metadata.enum_type?.members ?? {});
  const fixed = isFlag ? valueType('b1') : letter && valueType(letter + size);
  const read: NamedArray['read'] = async (first, count, columns) => {
    checkExpansion(elementCount(shape) * size, fileSize);
    if (elementCount(chunks ?? []) * size > FILE_LIMITS.pageBytes)
      throw tooLarge(
        `a chunk of it has more than ${FILE_LIMITS.pageBytes >> 20} MiB. Save it in smaller ones.`,
      );
    if (kind === TEXT) return dataset.slice([[first, first + count]]) as Values;
    if (!fixed) throw unreadableType(JSON.stringify(dataset.dtype));
    return fixed.decode(
      rawRows(library, dataset, first, shape.length === 1 ? count * columns : count),
    );
  };
  const type = kind === TEXT ? { bytes: size, isNumber: false } : fixed;
  return { name: dataset.path.replace(/^\/+/, ''), shape, type, read };
}

function datasetsIn(group: Group, depth = 0): Dataset[] {
  return group.keys().flatMap((name) => {
    const member = group.get(name);
    if (member instanceof Group) return depth < DEEPEST_GROUP ? datasetsIn(member, depth + 1) : [];
    return member instanceof Dataset ? [member] : [];
  });
}

export async function* readHdf5(reading: Reading): AsyncGenerator<Entry[]> {
  const [{ path, size }, library] = [await reading.input.randomAccess(), await h5wasm.ready];
  library.activate_throwing_error_handler();
  try {
    const file = new h5wasm.File(resolve(path), 'r');
    reading.input.onClose(() => file.close());
    reading.metric = METRICS.get(file.attrs.distance?.value);
    yield* entriesOfArrays(
      datasetsIn(file).map((dataset) => arrayOf(library, dataset, size)),
      reading,
    );
  } catch (error) {
    if (error instanceof Fault) throw error;
    // Its messages are whole stack traces.
    throw Object.assign(
      new Fault('it cannot be read as HDF5. It is damaged, cut short or has an unknown filter.'),
      { cause: error },
    );
  }
}
