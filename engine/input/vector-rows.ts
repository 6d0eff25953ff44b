// The vectors of several rows or queries, one after another, whether dense or sparse.
import type { AnyVector, Stored, StoredSparseVector } from '../types.js';

export class SparseRows {
  static readonly NONE = new SparseRows(new Uint32Array(), new Uint32Array(), new Float32Array());
  /** Where each row starts, and where the last ends. */
  #starts: Uint32Array | undefined;

  /** `counts` says how many of the indices and values each row has. */
  constructor(
    readonly counts: Uint32Array,
    readonly indices: Uint32Array,
    readonly values: Float32Array,
  ) {}

  get length(): number {
    return this.counts.length;
  }

  get byteLength(): number {
    return this.counts.byteLength + this.indices.byteLength + this.values.byteLength;
  }

  #start(row: number): number {
    if (!this.#starts) {
      const starts = (this.#starts = new Uint32Array(this.length + 1));
      this.counts.forEach((count, at) => (starts[at + 1] = starts[at] + count));
    }
    return this.#starts[row];
  }

  /** It shares their memory, as does a slice. */
  at(row: number): StoredSparseVector {
    const start = this.#start(row);
    const end = this.#start(row + 1);
    return { indices: this.indices.subarray(start, end), values: this.values.subarray(start, end) };
  }

  slice(first: number, end: number): SparseRows {
    const own = [this.#start(first), this.#start(end)];
    return new SparseRows(
      this.counts.subarray(first, end),
      this.indices.subarray(...own),
      this.values.subarray(...own),
    );
  }
}

export type VectorRows = Float32Array | SparseRows;

function joinInto<Numbers extends Float32Array | Uint32Array>(
  Type: new (length: number) => Numbers,
  parts: readonly Numbers[],
): Numbers {
  const joined = new Type(parts.reduce((sum, { length }) => sum + length, 0));
  parts.reduce((at, part) => (joined.set(part, at), at + part.length), 0);
  return joined;
}

const joinWords = (parts: Uint32Array[]): Uint32Array => joinInto<Uint32Array>(Uint32Array, parts);

/** A copy of them, end to end. */
export function joinFloats(parts: readonly Float32Array[]): Float32Array {
  return joinInto<Float32Array>(Float32Array, parts);
}

/** A copy of parts that are all of one kind. */
export function joinRows<Rows extends VectorRows>(parts: readonly Rows[]): Rows {
  if (!(parts[0] instanceof SparseRows))
    return joinFloats(parts as readonly Float32Array[]) as Rows;
  const sparse = parts as readonly SparseRows[];
  const counts = joinWords(sparse.map((part) => part.counts));
  const indices = joinWords(sparse.map((part) => part.indices));
  return new SparseRows(counts, indices, joinFloats(sparse.map((part) => part.values))) as Rows;
}

function withRoom<T extends Float32Array | Uint32Array>(numbers: T, length: number): T {
  if (length <= numbers.length) return numbers;
  const Type = numbers.constructor as new (length: number) => T;
  const larger = new Type(Math.max(length, 2 * numbers.length));
  larger.set(numbers);
  return larger;
}

/** A copy of the vectors, none of which is kept once it has been read. */
export function joinSparse(vectors: Iterable<StoredSparseVector>): SparseRows {
  let { indices, values } = SparseRows.NONE;
  const counts: number[] = [];
  let end = 0;
  for (const vector of vectors) {
    const count = vector.values.length;
    (indices = withRoom(indices, end + count)).set(vector.indices, end);
    (values = withRoom(values, end + count)).set(vector.values, end);
    counts.push(count);
    end += count;
  }
  const isFull = end === values.length;
  return new SparseRows(
    new Uint32Array(counts),
    isFull ? indices : indices.subarray(0, end),
    isFull ? values : values.subarray(0, end),
  );
}

/** A copy of the vectors of some rows, which are all of one kind. */
export function joinVectors(vectors: Stored<AnyVector>[]): VectorRows {
  return vectors[0] instanceof Float32Array
    ? joinFloats(vectors as Float32Array[])
    : joinSparse(vectors as StoredSparseVector[]);
}

/** A copy of `count` of some dense rows, each from the position that `source` gives. */
export function pickRows(
  rows: Float32Array,
  count: number,
  dimension: number,
  source: (row: number) => number,
): Float32Array {
  const picked = new Float32Array(count * dimension);
  for (let row = 0; row < count; row++) {
    const first = source(row) * dimension;
    picked.set(rows.subarray(first, first + dimension), row * dimension);
  }
  return picked;
}

export function countRows(rows: VectorRows, dimension: number): number {
  return rows instanceof SparseRows ? rows.length : rows.length / dimension;
}

/** The rows from `first` up to `end`, in the same memory. */
export function sliceRows(
  rows: VectorRows,
  first: number,
  end: number,
  dimension: number,
): VectorRows {
  return rows instanceof SparseRows
    ? rows.slice(first, end)
    : rows.subarray(first * dimension, end * dimension);
}

/** A copy of one row's vector, as callers get it. */
export function vectorAt(rows: VectorRows, row: number, dimension: number): Stored<AnyVector> {
  if (!(rows instanceof SparseRows)) return rows.slice(row * dimension, (row + 1) * dimension);
  const { indices, values } = rows.at(row);
  return { indices: indices.slice(), values: values.slice() };
}

/** The size of one row's vector. */
export function bytesAt(rows: VectorRows, row: number, dimension: number): number {
  return rows instanceof SparseRows ? 4 + 8 * rows.counts[row] : 4 * dimension;
}
