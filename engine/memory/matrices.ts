// Checks the matrices and lists that memories are given, and copies them.
import { types } from 'node:util';
import { kernels } from '../../rust-kernels/index.js';
import { invalid, mismatch, mustBe, overLimit, show } from '../errors.js';
import { checkBytes, optional, PASS_FEWER } from '../input/values.js';
import {
  allocateVectors,
  copyVectors,
  countVectors,
  invalidVector,
  isNumericArray,
  type Shape,
} from '../input/vectors.js';
import { LIMITS } from '../limits.js';

/** Rows of the shape's dimension: an array of them, or their values one after another. */
export function readMatrix(given: unknown, shape: Shape, name: string): Float32Array {
  const rows =
    Array.isArray(given) && typeof given[0] === 'number' ? flatValues(given, name) : given;
  const out = allocateVectors(countVectors(rows, shape, name), shape, PASS_FEWER);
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
  throw mismatch(
    `${name} has ${values.length / shape.dimension} rows of ${shape.dimension} values, and must have ${rows}.`,
  );
}

export const optionalMatrix = optional(readMatrix);
export const optionalSized = optional(readSized);

function flatValues(given: unknown[], name: string): Float32Array {
  checkBytes(4 * given.length, name);
  const at = given.findIndex((value) => typeof value !== 'number');
  if (at < 0) return new Float32Array(given as number[]);
  throw invalidVector(
    `${name} has ${show(given[at])} at position ${at}. Every value must be a number.`,
  );
}

/** Any number of values within bounds, which may be infinite: flat, or as an array of equal rows. */
export function readValues(
  given: unknown,
  name: string,
  least: number = -LIMITS.magnitude,
  most: number = LIMITS.magnitude,
  remedy = '',
): Float32Array {
  const rows: unknown[] = Array.isArray(given) && typeof given[0] === 'object' ? given : [given];
  const width = (rows[0] as ArrayLike<number> | null | undefined)?.length ?? 0;
  checkBytes(4 * rows.length * width, name);
  const values = new Float32Array(rows.length * (Number.isInteger(width) && width > 0 ? width : 0));
  for (let row = 0; row < rows.length; row++) {
    const own = rows[row];
    if (!(Array.isArray(own) || isNumericArray(own)) || own.length !== width)
      throw mustBe(name, 'numbers, or rows of them that are equally long', own);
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
    throw mustBe(name, 'an array of whole numbers', given);
  checkBytes(4 * given.length, name);
  const numbers = new Uint32Array(given.length);
  for (let at = 0; at < numbers.length; at++) {
    const own: unknown = given[at];
    const value = typeof own === 'bigint' ? Number(own) : own;
    if (typeof value !== 'number' || !Number.isInteger(value) || value < 0)
      throw mustBe(`${name}[${at}]`, `a whole number from 0 to ${limit}`, own);
    if (value > limit) throw overLimit(`${name}[${at}] is ${value}, and the limit is ${limit}.`);
    numbers[at] = value;
  }
  return numbers;
}

export function requireSameCount(count: number, name: string, others: number, other: string): void {
  if (count !== others)
    throw mismatch(`there are ${count} ${name}, but ${others} ${other}. Give one for each.`);
}

/** For results, whose inputs may each be within bounds while their product is not. */
export function requireFinite(results: Float32Array, remedy: string): void {
  if (kernels().firstOutside(results, -3.4e38, 3.4e38) !== null)
    throw overLimit(`a result is too large for a float32. ${remedy}`);
}
