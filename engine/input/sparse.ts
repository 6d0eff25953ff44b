// Checks sparse vectors and copies them.
import { kernelsIfLoaded } from '../../rust-kernels/index.js';
import { mismatch, mustBe, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Sparsity, StoredSparseVector as Sparse } from '../types.js';
import { checkBytes, checkCount, fields, integer, isPlainObject } from './values.js';
import { joinSparse, SparseRows } from './vector-rows.js';
import {
  countVectors,
  type Describe,
  holder,
  invalidVector,
  isNumericArray,
  type Shape,
} from './vectors.js';

export function readSparseSettings(sparse: unknown): Sparsity | null {
  if (sparse === undefined || typeof sparse === 'boolean') return sparse ? { keepTop: null } : null;
  if (!isPlainObject(sparse)) throw mustBe('sparse', 'true, false or { keepTop }', sparse);
  const { keepTop } = fields(sparse, ['keepTop'], 'sparse');
  return { keepTop: integer(keepTop, 'sparse.keepTop', 1, LIMITS.sparseValues) };
}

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

/** Without indices, the values are those of a dense vector. */
type Values = { indices?: Uint32Array; values: Float32Array };

function picked({ indices, values }: Values, positions: Uint32Array): Sparse {
  return {
    indices: indices ? positions.map((at) => indices[at]) : positions,
    values: Float32Array.from(positions, (at) => values[at]),
  };
}

function checkLength(count: number, name: () => string): void {
  if (count > LIMITS.sparseValues)
    throw overLimit(`${name()} has ${count} values, and the limit is ${LIMITS.sparseValues}.`);
}

function readPairs(vector: unknown, shape: Shape, name: () => string): Sparse {
  const given = isPlainObject(vector) ? vector : undefined;
  const { indices, values } = fields(given, ['indices', 'values'], 'a sparse vector');
  if (!isList(indices) || !isList(values) || indices.length !== values.length)
    throw invalidVector(
      `${name()} has ${show(vector)} for a vector. Pass { indices, values }, two arrays of equal length.`,
    );
  checkLength(values.length, name);
  const copied = copyValues(values, name);
  const own = { indices: new Uint32Array(copied.length), values: copied };
  let isAscending = true;
  for (let at = 0; at < own.indices.length; at++) {
    const index = indices[at];
    if (typeof index !== 'number' || !Number.isInteger(index) || index < 0)
      throw invalidVector(
        `${name()} has the index ${show(index)}. Indices are whole numbers from 0.`,
      );
    if (index >= shape.dimension)
      throw mismatch(
        `${name()} has the index ${index}, but ${holder(shape)} has dimension ${shape.dimension}.`,
      );
    own.indices[at] = index;
    isAscending &&= at === 0 || index > own.indices[at - 1];
  }
  if (isAscending) return own;
  const order = own.indices.map((_, at) => at).sort((a, b) => own.indices[a] - own.indices[b]);
  const sorted = picked(own, order);
  const repeated = sorted.indices.find((index, at) => index === sorted.indices[at + 1]);
  if (repeated === undefined) return sorted;
  throw invalidVector(`${name()} has the index ${repeated} twice. Add its values together.`);
}

function readDense(vector: ArrayLike<unknown>, shape: Shape, name: () => string): Values {
  if (vector.length === shape.dimension && vector.length <= LIMITS.batchBytes / 4)
    return { values: copyValues(vector, name) };
  throw mismatch(
    `${name()} has ${vector.length} values, but ${holder(shape)} has dimension ${shape.dimension}. Pass { indices, values }.`,
  );
}

function nonzeroPositions(values: Float32Array): Uint32Array {
  return new Uint32Array(values.length).map((_, at) => at).filter((at) => values[at] !== 0);
}

/** The twin of the kernel, for the gRPC client. */
function largestValues(values: Float32Array, count: number): Uint32Array {
  return nonzeroPositions(values)
    .sort((a, b) => Math.abs(values[b]) - Math.abs(values[a]) || a - b)
    .slice(0, count)
    .sort();
}

/** A dense vector stands for its values that are not zero. */
function readSparse(vector: unknown, shape: Shape, name: () => string): Sparse {
  const keepTop = shape.sparse?.keepTop ?? null;
  const read = isList(vector) ? readDense(vector, shape, name) : readPairs(vector, shape, name);
  if (keepTop !== null)
    return picked(read, (kernelsIfLoaded()?.largestValues ?? largestValues)(read.values, keepTop));
  if ('indices' in read) return read as Sparse;
  const positions = nonzeroPositions(read.values);
  checkLength(positions.length, name);
  return picked(read, positions);
}

/** Vectors that have yet to be checked. */
export interface VectorList {
  length: number;
  at(row: number): unknown;
}

/** The vectors of an array, the dense rows of one typed array, or those that came in a message. */
export function listVectors(given: unknown, shape: Shape, name: string): VectorList {
  if (given instanceof SparseRows) return given;
  const length = countVectors(given, shape, name);
  if (!isNumericArray(given)) return { length, at: (row) => (given as unknown[])[row] };
  const { dimension } = shape;
  return { length, at: (row) => given.subarray(row * dimension, (row + 1) * dimension) };
}

export function checkVectorCount(count: number): void {
  checkCount(count, 'vectors', LIMITS.batchRows);
}

function* readEach(list: VectorList, shape: Shape, describe: Describe): Generator<Sparse> {
  const { length } = list;
  checkVectorCount(length);
  for (let row = 0, bytes = 0; row < length; row++) {
    const sparse = readSparse(list.at(row), shape, () => describe(row));
    if ((bytes += 8 * sparse.values.length) > LIMITS.batchBytes)
      checkBytes(bytes, `by ${describe(row)} the batch`);
    yield sparse;
  }
}

export function readSparseRows(list: VectorList, shape: Shape, describe: Describe): SparseRows {
  return joinSparse(readEach(list, shape, describe));
}
