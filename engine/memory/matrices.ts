// Checks the matrices and lists that memories are given, and copies them.
import { types } from 'node:util';
import { kernels } from '../../rust-kernels/index.js';
import { invalid, NearlistError, overLimit, show } from '../errors.js';
import {
  allocateVectors,
  copyVectors,
  countVectors,
  isNumericArray,
  type Shape,
} from '../input/vectors.js';
import { LIMITS } from '../limits.js';

/** Rows of the shape's dimension: an array of them, or their values one after another. */
export function readMatrix(given: unknown, shape: Shape, name: string): Float32Array {
  const rows =
    Array.isArray(given) && typeof given[0] === 'number' ? flatValues(given, name) : given;
  const out = allocateVectors(countVectors(rows, shape, name), shape, 'Pass fewer at a time.');
  copyVectors(rows, out, shape, (row) => `row ${row} of ${name}`);
  const at = kernels().firstOutside(out, -LIMITS.magnitude, LIMITS.magnitude);
  if (at === null) return out;
  throw overLimit(
    `row ${Math.floor(at / shape.dimension)} of ${name} has ${out[at]}, and the limit is ±${LIMITS.magnitude.toExponential()}. Scale the values down.`,
  );
}

/** A matrix of exactly so many rows. */
export function readSized(given: unknown, rows: number, shape: Shape, name: string): Float32Array {
  const values = readMatrix(given, shape, name);
  if (values.length === rows * shape.dimension) return values;
  throw new NearlistError(
    'DIMENSION_MISMATCH',
    `${name} has ${values.length / shape.dimension} rows of ${shape.dimension} values, and must have ${rows}.`,
  );
}

function flatValues(given: unknown[], name: string): Float32Array {
  if (given.length > LIMITS.batchBytes / 4)
    throw overLimit(`${name} has more than ${LIMITS.batchBytes / 4} values.`);
  const at = given.findIndex((value) => typeof value !== 'number');
  if (at < 0) return new Float32Array(given as number[]);
  throw new NearlistError(
    'INVALID_VECTOR',
    `${name} has ${show(given[at])} at position ${at}. Every value must be a number.`,
  );
}

/** Any number of values within bounds, which may be infinite: flat, or as an array of equal rows. */
export function readValues(
  given: unknown,
  name: string,
  least: number,
  most: number,
  remedy = '',
): Float32Array {
  const rows: unknown[] = Array.isArray(given) && typeof given[0] === 'object' ? given : [given];
  const width = (rows[0] as ArrayLike<number> | null | undefined)?.length ?? 0;
  if (rows.length * width > LIMITS.batchBytes / 4)
    throw overLimit(
      `${name} is over the limit of ${LIMITS.batchBytes >> 20} MiB. Pass less at a time.`,
    );
  const values = new Float32Array(rows.length * (Number.isInteger(width) && width > 0 ? width : 0));
  for (let row = 0; row < rows.length; row++) {
    const own = rows[row];
    if (!(Array.isArray(own) || isNumericArray(own)) || own.length !== width)
      throw invalid(
        `${name} must be numbers, or rows of them that are equally long, not ${show(own)}.`,
      );
    values.set(Array.isArray(own) ? flatValues(own, name) : own, row * width);
  }
  const at = kernels().firstOutside(values, least, most);
  if (at === null) return values;
  throw invalid(
    `${name} has ${values[at]} at position ${at}, which is not from ${least} to ${most}.${remedy}`,
  );
}

/** Whole numbers from 0 to `limit`. */
export function readWholeNumbers(given: unknown, name: string, limit: number): Uint32Array {
  if (!Array.isArray(given) && !types.isTypedArray(given))
    throw invalid(`${name} must be an array of whole numbers, not ${show(given)}.`);
  if (given.length > LIMITS.batchBytes / 4)
    throw overLimit(`${name} has more than ${LIMITS.batchBytes / 4} values.`);
  const numbers = new Uint32Array(given.length);
  for (let at = 0; at < numbers.length; at++) {
    const own: unknown = given[at];
    const value = typeof own === 'bigint' ? Number(own) : own;
    if (typeof value !== 'number' || !Number.isInteger(value) || value < 0)
      throw invalid(`${name}[${at}] must be a whole number from 0 to ${limit}, not ${show(own)}.`);
    if (value > limit) throw overLimit(`${name}[${at}] is ${value}, and the limit is ${limit}.`);
    numbers[at] = value;
  }
  return numbers;
}

export function requireSameCount(
  count: number,
  name: string,
  otherCount: number,
  otherName: string,
): void {
  if (count !== otherCount)
    throw new NearlistError(
      'DIMENSION_MISMATCH',
      `there are ${count} ${name}, but ${otherCount} ${otherName}. Give one for each.`,
    );
}

/** For results, whose inputs may each be within bounds while their product is not. */
export function requireFinite(results: Float32Array, remedy: string): void {
  if (kernels().firstOutside(results, -3.4e38, 3.4e38) !== null)
    throw overLimit(`a result is too large for a float32. ${remedy}`);
}
