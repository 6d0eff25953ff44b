// Checks sparse vectors and copies them.
import { kernelsIfLoaded, type SparseMatrix } from '../../rust-kernels/index.js';
import { invalid, NearlistError, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import { fields, integer, isPlainObject } from './values.js';
import { type Describe, holder, isNumericArray, type Shape } from './vectors.js';

/** Its indices ascend. */
export interface Sparse {
  indices: Uint32Array;
  values: Float32Array;
}

/** As stored. With `keepTop`, only so many of a vector's largest values are kept. */
export interface SparseSettings {
  keepTop: number | null;
}

export function readSparseSettings(sparse: unknown): SparseSettings | null {
  if (sparse === undefined || typeof sparse === 'boolean') return sparse ? { keepTop: null } : null;
  if (!isPlainObject(sparse))
    throw invalid(`sparse must be true, false or { keepTop }, not ${show(sparse)}.`);
  return {
    keepTop: integer(
      fields(sparse, ['keepTop'], 'sparse').keepTop,
      'sparse.keepTop',
      1,
      LIMITS.sparseValues,
    ),
  };
}

const invalidVector = (message: string): NearlistError =>
  new NearlistError('INVALID_VECTOR', message);
const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || isNumericArray(value);

function copyValues(given: ArrayLike<unknown>, name: () => string): Float32Array {
  const values = new Float32Array(given.length);
  for (let at = 0; at < values.length; at++) {
    const value = given[at];
    if (typeof value !== 'number' || !(Math.abs(value) <= LIMITS.magnitude))
      throw invalidVector(
        `${name()} has ${show(value)} at position ${at}. Every value must be a number within ±${LIMITS.magnitude.toExponential()}.`,
      );
    values[at] = value;
  }
  return values;
}

function picked(
  { indices, values }: Partial<Sparse> & { values: Float32Array },
  positions: Uint32Array,
): Sparse {
  return {
    indices: indices ? positions.map((at) => indices[at]) : positions,
    values: Float32Array.from(positions, (at) => values[at]),
  };
}

function checkCount(count: number, name: () => string): void {
  if (count > LIMITS.sparseValues)
    throw overLimit(`${name()} has ${count} values, and the limit is ${LIMITS.sparseValues}.`);
}

function readPairs(vector: unknown, shape: Shape, name: () => string): Sparse {
  const given = isPlainObject(vector)
    ? fields(vector, ['indices', 'values'], 'a sparse vector')
    : {};
  if (
    !isList(given.indices) ||
    !isList(given.values) ||
    given.indices.length !== given.values.length
  )
    throw invalidVector(
      `${name()} has ${show(vector)} for a vector. Pass { indices, values }, two arrays of equal length.`,
    );
  checkCount(given.values.length, name);
  const own = {
    indices: new Uint32Array(given.values.length),
    values: copyValues(given.values, name),
  };
  let isAscending = true;
  for (let at = 0; at < own.indices.length; at++) {
    const index = given.indices[at];
    if (typeof index !== 'number' || !Number.isInteger(index) || index < 0)
      throw invalidVector(
        `${name()} has the index ${show(index)}. Indices are whole numbers from 0.`,
      );
    if (index >= shape.dimension)
      throw new NearlistError(
        'DIMENSION_MISMATCH',
        `${name()} has the index ${index}, but ${holder(shape)} has dimension ${shape.dimension}.`,
      );
    own.indices[at] = index;
    isAscending &&= at === 0 || index > own.indices[at - 1];
  }
  if (isAscending) return own;
  const sorted = picked(
    own,
    own.indices.map((_, at) => at).sort((a, b) => own.indices[a] - own.indices[b]),
  );
  const repeated = sorted.indices.find((index, at) => index === sorted.indices[at + 1]);
  if (repeated === undefined) return sorted;
  throw invalidVector(`${name()} has the index ${repeated} twice. Add its values together.`);
}

function readDense(
  vector: ArrayLike<unknown>,
  shape: Shape,
  name: () => string,
): { values: Float32Array } {
  if (vector.length === shape.dimension && vector.length <= LIMITS.batchBytes / 4)
    return { values: copyValues(vector, name) };
  throw new NearlistError(
    'DIMENSION_MISMATCH',
    `${name()} has ${vector.length} values, but ${holder(shape)} has dimension ${shape.dimension}. Pass { indices, values }.`,
  );
}

/** A dense vector stands for its values that are not zero. The gRPC client leaves `keepTop` to the server. */
export function readSparse(
  vector: unknown,
  shape: Shape,
  keepTop: number | null,
  name: () => string,
): Sparse {
  const read = isList(vector) ? readDense(vector, shape, name) : readPairs(vector, shape, name);
  const largest =
    keepTop === null ? undefined : kernelsIfLoaded()?.largestValues(read.values, keepTop);
  if (largest) return picked(read, largest);
  if ('indices' in read) return read as Sparse;
  const positions = new Uint32Array(read.values.length)
    .map((_, at) => at)
    .filter((at) => read.values[at] !== 0);
  checkCount(positions.length, name);
  return picked(read, positions);
}

/** The vectors of an array, or the dense rows of one typed array. */
export function listVectors(
  given: unknown,
  { dimension }: Shape,
  name: string,
): ArrayLike<unknown> {
  const isFlat = isNumericArray(given) && given.length % dimension === 0;
  if (!isFlat && !Array.isArray(given))
    throw invalid(`${name} must be an array of { indices, values }, not ${show(given)}.`);
  const length = isFlat ? given.length / dimension : (given as unknown[]).length;
  if (length > LIMITS.batchRows)
    throw overLimit(
      `${name} has ${length} vectors, and the limit is ${LIMITS.batchRows}. Pass fewer at a time.`,
    );
  return isFlat
    ? Array.from({ length }, (_, row) => given.subarray(row * dimension, (row + 1) * dimension))
    : (given as unknown[]);
}

export function readSparseList(
  given: unknown,
  shape: Shape,
  keepTop: number | null,
  name: string,
  describe: Describe,
): Sparse[] {
  let bytes = 0;
  return Array.from(listVectors(given, shape, name), (vector, row) => {
    const sparse = readSparse(vector, shape, keepTop, () => describe(row));
    if ((bytes += 8 * sparse.values.length) <= LIMITS.batchBytes) return sparse;
    throw overLimit(
      `by ${describe(row)} the batch is over the limit of ${LIMITS.batchBytes >> 20} MiB. Pass fewer at a time.`,
    );
  });
}

export function joinSparse(rows: readonly Sparse[]): SparseMatrix {
  const counts = Uint32Array.from(rows, ({ values }) => values.length);
  const total = counts.reduce((sum, count) => sum + count, 0);
  const joined = { counts, indices: new Uint32Array(total), values: new Float32Array(total) };
  let at = 0;
  for (const { indices, values } of rows) {
    joined.indices.set(indices, at);
    joined.values.set(values, at);
    at += values.length;
  }
  return joined;
}

export function splitSparse({ counts, indices, values }: SparseMatrix): Sparse[] {
  let end = 0;
  return Array.from(counts, (count) => ({
    indices: indices.slice(end, end + count),
    values: values.slice(end, (end += count)),
  }));
}
