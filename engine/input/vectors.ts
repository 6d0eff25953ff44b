// Checks vectors and copies them, so that the caller may reuse its own at once.
import { types } from 'node:util';
import { kernelsIfLoaded } from '../../rust-kernels/index.js';
import { mismatch, mustBe, NearlistError, overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import { clock, type Timer } from '../runtime/clock.js';
import type { Metric, NumericArray, Sparsity } from '../types.js';
import { PASS_FEWER } from './values.js';

export interface Shape {
  name: string;
  dimension: number;
  metric: Metric;
  sparse?: Sparsity | null;
  /** What has that name. Default: a collection. */
  noun?: string;
  /** For a batch that is to be sent, not stored. */
  encodeMetadata?: (checked: unknown) => Buffer;
  /** Likewise gives the text of a filter that has been checked. */
  encodeFilter?: (filter: unknown) => string;
}

/** Names a row in a message. */
export type Describe = (row: number) => string;

export function isNumericArray(value: unknown): value is NumericArray {
  return (
    value instanceof Float32Array ||
    (types.isTypedArray(value) && !types.isBigInt64Array(value) && !types.isBigUint64Array(value))
  );
}

export const holder = ({ name, noun = 'collection' }: Pick<Shape, 'name' | 'noun'>): string =>
  `${noun} ${show(name)}`;

export function invalidVector(message: string): NearlistError {
  return new NearlistError('INVALID_VECTOR', message);
}

/** Copies one vector to its row of `out`, checking its type and length but not its values. */
export function copyVector(
  vector: unknown,
  out: Float32Array,
  row: number,
  shape: Shape,
  describe: Describe,
): void {
  const { dimension } = shape;
  if (!isNumericArray(vector) && !Array.isArray(vector)) {
    const isSparse = typeof vector === 'object' && vector !== null && 'indices' in vector;
    const remedy = isSparse && !shape.noun ? ', or create a collection with sparse: true' : '';
    throw invalidVector(
      `${describe(row)} has ${show(vector)} for a vector. Pass a Float32Array or an array of numbers${remedy}.`,
    );
  }
  if (vector.length !== dimension) {
    if (typeof vector[0] === 'object') {
      throw invalidVector(
        `${describe(row)} is an array of arrays. Pass one flat vector, or use searchBatch for several.`,
      );
    }
    throw mismatch(
      `${describe(row)} has ${vector.length} values, but ${holder(shape)} holds ${dimension}. Embed with the same model, or create a ${shape.noun ?? 'collection'} with that dimension.`,
    );
  }
  if (!Array.isArray(vector)) return out.set(vector, row * dimension);
  for (let at = 0; at < dimension; at++) {
    const value: unknown = vector[at];
    if (typeof value !== 'number') {
      throw invalidVector(
        `${describe(row)} has ${show(value)} at coordinate ${at}. Every value must be a number.`,
      );
    }
    out[row * dimension + at] = value;
  }
}

function firstInvalidRow(
  values: Float32Array,
  dimension: number,
  needsDirection: boolean,
): number | null {
  for (let start = 0; start < values.length; start += dimension) {
    let size = 0;
    for (let at = start; at < start + dimension; at++) size += Math.abs(values[at]);
    if (!(size < Infinity) || (needsDirection && size === 0)) return start / dimension;
  }
  return null;
}

export function checkValues(
  values: Float32Array,
  { dimension, metric }: Shape,
  describe: Describe,
): Float32Array {
  const find = kernelsIfLoaded()?.firstInvalidRow ?? firstInvalidRow;
  const row = find(values, dimension, metric === 'cosine');
  if (row === null) return values;
  const vector = values.subarray(row * dimension, (row + 1) * dimension);
  const at = vector.findIndex((value) => !Number.isFinite(value));
  throw invalidVector(
    at < 0
      ? `${describe(row)} is all zeros, so it has no direction for cosine to compare. Leave it out, or use the l2 or dot metric.`
      : `${describe(row)} has ${vector[at]} at coordinate ${at}, as a float32. Every value must be finite and within ±3.4e38.`,
  );
}

/** Copying a large batch into fresh memory is mostly page faults, which hold up the event loop. */
const REUSED_BYTES = 1 << 20;
/** A spare of a few megabytes is kept for long, so that batches now and then are as quick as a run of them. */
const spareMilliseconds = (bytes: number): number => (bytes <= 8 << 20 ? 60_000 : 500);
let spare: ArrayBufferLike | undefined;
let spareTimer: Timer | undefined;

/** The size of so many vectors, if they are within the limits of one call. */
export function checkedVectorBytes(count: number, { dimension }: Shape, remedy: string): number {
  const bytes = count * dimension * 4;
  if (count > LIMITS.batchRows || bytes > LIMITS.batchBytes) {
    throw overLimit(
      `${count} vectors of dimension ${dimension} are more than one call takes: ${LIMITS.batchRows} vectors, or ${LIMITS.batchBytes >> 20} MiB. ${remedy}`,
    );
  }
  return bytes;
}

/** Room for a batch of vectors, if that is within the limits. */
export function allocateVectors(count: number, shape: Shape, remedy: string): Float32Array {
  const { dimension } = shape;
  const bytes = checkedVectorBytes(count, shape, remedy);
  const reused = bytes >= REUSED_BYTES ? spare : undefined;
  if (reused && reused.byteLength >= bytes) {
    spare = undefined;
    return new Float32Array(reused, 0, count * dimension);
  }
  const kernels = kernelsIfLoaded();
  if (kernels && bytes >= REUSED_BYTES) return kernels.allocateFloats(count * dimension);
  // Not zeroed, since every value is about to be written.
  return new Float32Array(Buffer.allocUnsafeSlow(bytes).buffer, 0, count * dimension);
}

/** Offers the memory of vectors that nothing reads any more to the next batch. */
export function recycleVectors({ buffer }: Float32Array): void {
  if (buffer.byteLength < REUSED_BYTES) return;
  spare = buffer;
  spareTimer?.cancel();
  spareTimer = clock.after(spareMilliseconds(buffer.byteLength), () => (spare = undefined));
}

/** How many vectors an array of them or a row-major typed array holds. */
export function countVectors(vectors: unknown, shape: Shape, name: string): number {
  if (Array.isArray(vectors) && typeof vectors[0] !== 'number') return vectors.length;
  const rows = shape.sparse ? 'an array of { indices, values }' : 'an array of vectors';
  if (!isNumericArray(vectors))
    throw mustBe(name, `${rows} or one row-major Float32Array`, vectors);
  if (vectors.length % shape.dimension === 0) return vectors.length / shape.dimension;
  throw mismatch(
    `${name} has ${vectors.length} values, which is not a whole number of the rows of ${shape.dimension} that ${holder(shape)} holds. Pass whole rows, or ${rows}.`,
  );
}

/** Fills `out` from what `countVectors` has counted. */
export function copyVectors(
  vectors: unknown,
  out: Float32Array,
  shape: Shape,
  describe: Describe,
): Float32Array {
  if (!Array.isArray(vectors)) {
    if (out.length > 0) out.set(vectors as NumericArray);
  } else {
    const count = out.length / shape.dimension;
    for (let row = 0; row < count; row++) copyVector(vectors[row], out, row, shape, describe);
  }
  return checkValues(out, shape, describe);
}

export function readQueries(queries: unknown, shape: Shape, name: string): Float32Array {
  const out = allocateVectors(countVectors(queries, shape, name), shape, PASS_FEWER);
  return copyVectors(queries, out, shape, (row) => `query ${row}`);
}
